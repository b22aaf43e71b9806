import sys

from support import execute


def test_unused_modules_load_only_when_a_user_needs_them():
    program = """if True:
        import io, sys
        from hpcsig.deferred import defer_unused_modules
        defer_unused_modules()
        import numpy, scipy.linalg
        from matplotlib import rcParams
        from matplotlib.figure import Figure

        (figure := Figure()).text(0, 0, "Frequency")
        figure.savefig(io.BytesIO(), format="pdf")
        for part in ("numpy.f2py.rules", "numpy.testing._private", "fontTools.varLib"):
            assert part not in sys.modules

        from numpy.testing import assert_equal
        assert_equal(numpy.f2py.get_include()[-3:], "src")
        for kind in ("ps", "pdf"):
            rcParams[f"{kind}.fonttype"] = 42
            figure.savefig(content := io.BytesIO(), format=kind)
            print(content.getvalue()[:4].decode())
    """
    assert execute([sys.executable, "-c", program]).stdout.split() == ["%!PS", "%PDF"]
