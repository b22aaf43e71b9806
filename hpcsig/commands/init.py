"""``hpcsig init``: writing an example."""

from argparse import Namespace
from pathlib import Path

from hpcsig.errors import InputError, suggest

EXAMPLES = Path(__file__).parents[1] / "examples"


def init(args: Namespace) -> None:
    """Write an example config, or list them."""
    examples = {path.stem: path for path in sorted(EXAMPLES.glob("*.yaml"))}
    if args.name is None:
        for name, path in examples.items():
            print(f"{name:<13} {path.read_text().splitlines()[0].removeprefix('# ')}")
        return
    name = args.name.removesuffix(".yaml")
    if name.lower() not in examples:
        raise InputError(f"there is no example '{name}'. {suggest(name, examples)}")
    files = {Path(f"{name}.yaml"): examples[name.lower()]}
    if (model := EXAMPLES / f"{name.lower()}.py").exists():
        files[Path(model.name)] = model
    for target in files:
        if target.exists():
            raise InputError(f"{target} exists already. Move it, or use another folder.")
    for target, example in files.items():
        try:
            target.write_bytes(example.read_bytes())
        except OSError as error:
            raise InputError(
                f"cannot write {target}: {error.strerror}. Use another folder."
            ) from None
        print(f"wrote {target}")
