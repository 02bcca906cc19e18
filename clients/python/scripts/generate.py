"""Writes src/terrace/v1 from the .proto files, and src/terrace/_blocking from src/terrace/_aio."""

import argparse
import re
import subprocess
import sys
import tempfile
from pathlib import Path

PROJECT = Path(__file__).resolve().parent.parent
SOURCE = PROJECT / "src"
PROTO = PROJECT.parent.parent / "proto"
PROTO_FILES = ["backing", "cache", "cluster", "event", "inspection", "transactions", "usage", "watch"]
# Each form has its own: all that differs between the two is in there.
NOT_GENERATED = {"bridge.py", "__init__.py"}
TO_BLOCKING = [
    (r"\bAwaitable\[((?:[^\[\]]|\[[^\[\]]*\])*)\]", r"\1"),
    (r"\b(async|await) ", ""),
    (r"\bAsync(?=[A-Z])", ""),
    (r"\bStopAsyncIteration\b", "StopIteration"),
    (r"\basynccontextmanager\b", "contextmanager"),
    (r"\b__a(enter|exit|iter|next)__\b", r"__\1__"),
]


def stubs() -> dict[Path, str]:
    with tempfile.TemporaryDirectory() as out:
        files = [f"terrace/v1/{name}.proto" for name in PROTO_FILES]
        protoc = [sys.executable, "-m", "grpc_tools.protoc", f"-I{PROTO}", f"--python_out={out}", f"--pyi_out={out}"]
        subprocess.run([*protoc, *files], check=True)
        return {SOURCE / path.relative_to(out): path.read_text() for path in Path(out).rglob("*_pb2.*")}


def blocking_form() -> dict[Path, str]:
    files = {}
    for original in (SOURCE / "terrace/_aio").glob("*.py"):
        if original.name in NOT_GENERATED:
            continue
        text = original.read_text()
        for pattern, replacement in TO_BLOCKING:
            text = re.sub(pattern, replacement, text)
        path = SOURCE / "terrace/_blocking" / original.name
        text = f"# Generated from _aio/{original.name} by scripts/generate.py. Do not edit.\n{text}"
        files[path] = ruff(path, ruff(path, text, "check", "--fix-only", "--select=I,F401,F811"), "format")
    return files


def ruff(path: Path, text: str, *arguments: str) -> str:
    command = [sys.executable, "-m", "ruff", *arguments, "--quiet", f"--stdin-filename={path}"]
    return subprocess.run(command, input=text, stdout=subprocess.PIPE, text=True, check=True, cwd=PROJECT).stdout


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="change nothing, and fail if a file is out of date")
    check = parser.parse_args().check

    wanted = stubs() | blocking_form()
    found = [path for folder in ("v1", "_blocking") for path in (SOURCE / "terrace" / folder).glob("*.py*")]
    present = {path: path.read_text() for path in found if path.name not in NOT_GENERATED}
    stale = sorted(path for path in wanted | present if wanted.get(path) != present.get(path))
    if check and stale:
        sys.exit("Out of date, so run scripts/generate.py:\n" + "\n".join(map(str, stale)))
    for path in stale:
        if path in wanted:
            path.write_text(wanted[path])
        else:
            path.unlink()


if __name__ == "__main__":
    main()
