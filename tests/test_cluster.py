"""Signals, kills, launchers and job scripts, as on a cluster."""

import json
import os
import shutil
import signal
import subprocess
import sys

import pytest
from kills import kill_and_resume
from launch import ENVIRONMENT, python_on, run_distdm
from support import DATA, ROOT, assert_matches, reference, structure_file

from distdm.cli import launcher
from distdm.cli.main import main

JOB = ["scf", str(structure_file("water-60")), "--checkpoint", "c.h5", "--json", "r.json"]
SLOWLY = ["--engine", "petsc", "--accuracy", "tight"]


def result_in(folder, name="r.json"):
    return json.loads((folder / name).read_text())


def fake_program(folder, name, script):
    """Returns the PATH that finds it first."""
    (folder / name).write_text(f"#!/bin/sh\n{script}\n")
    (folder / name).chmod(0o755)
    return f"{folder}{os.pathsep}{os.environ['PATH']}"


def start(command, folder, **environment):
    """A process whose first iteration has just been printed."""
    process = subprocess.Popen(
        command,
        cwd=folder,
        env=ENVIRONMENT | environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        text=True,
    )
    assert any(line.startswith("   1 ") for line in process.stdout)
    return process


@pytest.mark.parametrize(("number", "ranks"), [(signal.SIGTERM, 1), (signal.SIGUSR1, 3)])
def test_a_signal_saves_and_another_rank_count_resumes(command, tmp_path, number, ranks):
    with start([*python_on(ranks), "-m", "distdm", *JOB, *SLOWLY], tmp_path) as process:
        process.send_signal(number)
        assert "run the same command again" in process.stdout.read()
    assert process.returncode == 75
    assert not (tmp_path / "r.json").exists()
    assert command(*JOB, ranks=2).returncode == 0
    assert result_in(tmp_path)["resumed_from_iteration"] >= 1
    assert_matches(result_in(tmp_path), reference("water-60"))


def test_without_a_checkpoint_a_signal_ends_the_run_at_once(tmp_path):
    with start([sys.executable, "-m", "distdm", *JOB[:2], *SLOWLY], tmp_path) as process:
        process.terminate()
    assert process.returncode == -signal.SIGTERM


@pytest.mark.parametrize(("seed", "during_write"), [(0, True), (1, False)])
def test_a_kill_at_any_moment_is_survived(tmp_path, seed, during_write):
    outcome = kill_and_resume(structure_file("water-60"), tmp_path, seed, during_write, 0.1)
    assert outcome.was_writing >= during_write
    assert_matches(outcome.result, reference("water-60"))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["checkpoint.h5"]


def test_a_checkpoint_of_format_version_1_resumes(tmp_path):
    copy = shutil.copy(DATA / "checkpoint-v1.h5", tmp_path)
    words = ["scf", str(DATA / "input-v1.h5"), "--json", str(tmp_path / "r.json")]
    assert main([*words, "--restart", copy]) == 0
    assert result_in(tmp_path)["resumed_from_iteration"] == 3
    assert_matches(result_in(tmp_path), reference("formate", "am1"))
    assert main([*words, "--guess", str(DATA / "result-v1.h5")]) == 0
    assert result_in(tmp_path)["iterations"] == 2


@pytest.mark.parametrize(
    ("answer", "seconds"),
    [("7 1-02:03:04", 93784), ("8 9:00\n7 4:05", 245), ("7 UNLIMITED", None), ("", None)],
)
def test_time_left_from_slurm(tmp_path, monkeypatch, answer, seconds):
    monkeypatch.setenv("PATH", fake_program(tmp_path, "squeue", f"echo '{answer}'"))
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    monkeypatch.delenv("SLURM_JOB_END_TIME", raising=False)
    assert launcher.slurm_seconds_left() == seconds


def test_stops_before_slurms_limit(command, tmp_path):
    slurm = {"PATH": fake_program(tmp_path, "squeue", "echo 7 0:04"), "SLURM_JOB_ID": "7"}
    done = command(*JOB, env=slurm)
    assert done.returncode == 75
    assert "before the time limit after iteration 1" in done.stdout


@pytest.mark.parametrize("variable", ["PMI_SIZE", "SLURM_STEP_NUM_TASKS"])
def test_the_wrong_launcher_is_noticed(command, tmp_path, variable):
    done = command(*JOB, env={variable: "4"})
    assert done.returncode == 2
    assert "4 separate one-rank jobs" in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("ranks", [1, 2])
def test_doctor_finds_all_well(command, ranks):
    done = command("doctor", ranks=ranks)
    assert (done.returncode, done.stdout.count("All is well")) == (0, 1)


def test_doctor_notices_another_mpis_launcher(command, tmp_path):
    done = command("doctor", env={"PATH": fake_program(tmp_path, "mpiexec", 'shift 2; "$@"; "$@"')})
    assert done.returncode == 2
    assert "starts separate one-rank jobs" in done.stdout


def test_a_failure_on_every_rank_gives_one_message(python):
    script = """import sys
from distdm.cli.main import main
from distdm.density import sp2
sp2.solve = lambda problem: 1 / 0
sys.exit(main(sys.argv[1:]))"""
    done = python("-c", script, *JOB, ranks=3)
    assert (done.returncode, done.stderr.count("ZeroDivisionError")) == (1, 1)


def test_dry_run_gives_the_size_and_computes_nothing(tmp_path):
    plan = run_distdm([*JOB[:2], "--dry-run", "--checkpoint", tmp_path / "c.h5"]).result
    assert (plan["orbitals"], plan["electrons"]) == (360, 480)
    assert plan["memory_per_rank_mb"] > 0
    assert not list(tmp_path.iterdir())


def test_one_rank_fills_a_cold_cache_for_all(python, tmp_path):
    cold = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_DEBUG_CACHE": "1"}
    done = python("-m", "distdm", *JOB, ranks=2, env=cold)
    saved = [line for line in done.stdout.splitlines() if "data saved to" in line]
    assert done.returncode == 0
    assert len(saved) == len(set(saved)) > 10


@pytest.fixture
def job_environment(tmp_path):
    shutil.copy(structure_file("water-60"), tmp_path / "a b.xyz")
    return {
        "PATH": fake_program(tmp_path, "scontrol", 'echo "$@" > scontrol.log'),
        "DISTDM_PYTHON": sys.executable,
        "DISTDM_LAUNCHER": "mpiexec -n 2",
        "SLURM_JOB_ID": "test",
        "SLURM_ARRAY_TASK_ID": "2",
    }


@pytest.mark.parametrize(
    ("script", "argument"),
    [("one_node.sh", "a b.xyz"), ("many_nodes.sh", "a b.xyz"), ("array.sh", "list.txt")],
)
def test_job_scripts(tmp_path, job_environment, script, argument):
    (tmp_path / "list.txt").write_text("other.xyz\r\na b.xyz\r\n")
    command = [ROOT / "jobscripts" / script, argument, "--accuracy", "tight"]
    subprocess.run(
        command, cwd=tmp_path, env=ENVIRONMENT | job_environment, check=True, timeout=600
    )
    assert_matches(result_in(tmp_path, "a b.result.json"), reference("water-60"))


def test_the_requeueing_script(tmp_path, job_environment):
    command = [ROOT / "jobscripts" / "requeue.sh", "a b.xyz"]
    with start([*command, *SLOWLY], tmp_path, **job_environment) as process:
        process.send_signal(signal.SIGUSR1)
        process.stdout.read()
    assert process.returncode == 75
    assert (tmp_path / "scontrol.log").read_text() == "requeue test\n"
    subprocess.run(
        command, cwd=tmp_path, env=ENVIRONMENT | job_environment, check=True, timeout=600
    )
    assert result_in(tmp_path, "a b.result.json")["resumed_from_iteration"] >= 1
