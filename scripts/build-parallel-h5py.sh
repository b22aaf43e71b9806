#!/usr/bin/env bash
# Build h5py with the mpio driver, and install it in the environment of $PYTHON.
#
#   PYTHON=env/bin/python CC=mpicc HDF5_DIR=/opt/hdf5 scripts/build-parallel-h5py.sh
#
# CC is the MPI compiler. HDF5_DIR or HDF5_PKGCONFIG_NAME locates a parallel HDF5 built with the
# same MPI; Debian's libhdf5-openmpi-dev is found unaided. The wheel stays in $WHEELS (default:
# "wheels" inside the environment) and is used again if it is there.
set -euo pipefail

python=${PYTHON:-python3}
wheels=${WHEELS:-$("$python" -c 'import sys; print(sys.prefix)')/wheels}

if "$python" -m pip show --quiet mpich 2>/dev/null; then
    echo "This environment holds the mpich wheel, which would hide the MPI that HDF5 uses." >&2
    echo "Remove it first: $python -m pip uninstall mpich" >&2
    exit 2
fi
if [ -z "${HDF5_DIR:-}${HDF5_PKGCONFIG_NAME:-}" ] && pkg-config --exists hdf5-openmpi; then
    export HDF5_PKGCONFIG_NAME=hdf5-openmpi CC=${CC:-mpicc.openmpi}
fi

if ! compgen -G "$wheels/h5py-*.whl" >/dev/null; then
    # An isolated build would compile mpi4py too, which takes ten times as long as h5py.
    "$python" -m pip install --upgrade mpi4py numpy cython pkgconfig setuptools wheel packaging
    CC=${CC:-mpicc} CFLAGS=${CFLAGS:--O1 -g0} HDF5_MPI=ON "$python" -m pip wheel \
        --no-cache-dir --no-build-isolation --no-deps --no-binary=h5py --wheel-dir "$wheels" h5py
fi
"$python" -m pip install --force-reinstall --no-deps "$wheels"/h5py-*.whl
MPI4PY_RC_INITIALIZE=0 "$python" -c \
    'import h5py; assert h5py.get_config().mpi; print("h5py", h5py.__version__, "has the mpio driver")'
