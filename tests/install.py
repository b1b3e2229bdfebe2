"""Install from a wheel, an sdist or a git URL into a clean environment, and run the demo there. Run by tox."""

import os
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).parent.parent
INSPECT = """
import importlib.metadata, importlib.resources, pllcvx
assert importlib.resources.files(pllcvx).joinpath("py.typed").is_file()
assert not {"ecos", "scs", "matplotlib", "cvxpy"} & {dist.name for dist in importlib.metadata.distributions()}
"""


def run(*command, cwd):
    return subprocess.run(command, cwd=cwd, check=True, stdout=subprocess.PIPE, text=True).stdout


def source(kind, folder):
    """What to hand to pip."""
    if kind != "git":
        run(sys.executable, "-m", "build", f"--{kind}", "--outdir", folder / "dist", cwd=ROOT)
        return next((folder / "dist").iterdir())
    repository = folder / "repository"  # of the working tree, so that uncommitted changes are tested too
    shutil.copytree(ROOT, repository, ignore=shutil.ignore_patterns(".?*", "__pycache__", "results"))
    shutil.copy(ROOT / ".gitignore", repository)
    for arguments in ("init -q", "add .", "-c user.name=test -c user.email= -c commit.gpgsign=false commit -qm test"):
        run("git", *arguments.split(), cwd=repository)
    return f"git+{repository.as_uri()}"


def main(kind):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        venv.create(folder / "env")
        scripts = folder / "env" / ("Scripts" if os.name == "nt" else "bin")
        pip = sys.executable, "-m", "pip", "--python", folder / "env"
        run(*pip, "install", "--quiet", "--no-compile", source(kind, folder), cwd=folder)
        table = run(scripts / "pllcvx", "demo", cwd=folder)
        print(table)
        assert "optimal   89.36056" in table
        run(scripts / "python", "-c", INSPECT, cwd=folder)


if __name__ == "__main__":
    main(sys.argv[1])
