"""The commands and programs in the README, the docs and --help."""

import re
import shlex
import shutil

import numpy as np
import pytest
from scipy.io import mmwrite
from support import ROOT, gapped, structure_file

from distdm.cli.arguments import EXAMPLES
from distdm.cli.main import main
from distdm.settings import SETTING_NAMES, flag_of

PAGES = {path.name: path for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}
COMMAND = re.compile(
    r"^(?:mpiexec -n (\d+) )?(?:\S+/bin/)?(?:python -m )?distdm[ .](.*)", re.MULTILINE
)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page].read_text(), re.M | re.S)


SCRIPTS = {page: "".join(blocks(page, "sh")) for page in PAGES}
SCRIPTS["--help"] = "\n".join(line for lines in EXAMPLES.values() for line in lines)


@pytest.fixture(autouse=True)
def users_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(structure_file("cyanamide"), "molecule.xyz")
    (tmp_path / "job.mop").write_text("PM6 1SCF CHARGE=-1\n\n\nO 0 0 0\nH 0 0 0.96\n")
    assert main(["build", "water", "3", "-o", "protein.pdb"]) == 0
    mmwrite("H.mtx", gapped(40, 15, 0.3, np.random.default_rng(1))[0])
    mmwrite("S.mtx", np.eye(40) + 0.02 * (np.eye(40, k=1) + np.eye(40, k=-1)))


@pytest.mark.parametrize("page", [page for page in SCRIPTS if COMMAND.search(SCRIPTS[page])])
def test_commands(command, page):
    for ranks, line in COMMAND.findall(SCRIPTS[page]):
        words = shlex.split(line, comments=True)
        if ranks:
            done = command(*words, ranks=min(int(ranks), 2))
            assert done.returncode == 0, done.stderr
        else:
            assert main(words) == 0, line


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_programs(python, page):
    done = python("-c", "\n".join(blocks(page, "python")))
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", PAGES[page].read_text()):
        target = PAGES[page].parent / (file or page)
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_every_setting_is_described():
    text = PAGES["commands.md"].read_text()
    assert [name for name in SETTING_NAMES if f"`{flag_of(name)}" not in text] == []
