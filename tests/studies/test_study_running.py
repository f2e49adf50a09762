"""Long runs: the result is the same on any workers, and after any interruption."""

import os
import subprocess
import sys
import threading
import time
import tokenize
import tracemalloc
import zipfile
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest

import kumabayes as kb
from kumabayes._export import replacing
from kumabayes._studies import workers
from kumabayes._studies.checkpoint import Checkpoint

PLANS = {"a": kb.plans.type2(12, 8), "b": kb.plans.progressive_hybrid("1*6", 0.5)}
MODEL = kb.Model("kumaraswamy", alpha="gamma(3,1)", beta="gamma(2,1)")
posix = pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")


def run(plans=PLANS, models=MODEL, **options):
    defaults = {"truth": {"alpha": 3, "beta": 2}, "methods": "mle", "seed": 1, "replications": 2500}
    return kb.study(plans, models, **defaults | options)


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def witness(folder):
    """A quantity that leaves the id of each process that computes it."""

    def ratio(alpha, beta):
        (folder / str(os.getpid())).touch()
        return alpha / beta

    return ratio


def test_workers_get_a_users_family_and_function_and_change_nothing(tmp_path, monkeypatch):
    family = kb.Family(
        "study_rayleigh",
        side="survival",
        log_g=lambda x, alpha, xp: 2 * alpha.value * x.log,
        log_slope=lambda x, alpha, xp: np.log(2) + alpha.log + (2 * alpha.value - 1) * x.log,
        inverse=lambda log_g, alpha, xp: log_g / (2 * alpha.value),
    )
    monkeypatch.setitem(kb._model.families.family.REGISTRY, family.name, family)
    options = {"models": kb.Model(family), "quantities": witness(tmp_path), "raw": True}
    del kb._model.families.family.REGISTRY[family.name]
    alone = run(**options, workers=1)
    assert len(list(tmp_path.iterdir())) == 1
    # With nothing to pay for a start, the default calls in the cores after its first chunk.
    monkeypatch.setattr(workers, "_START", 0.0)
    monkeypatch.setattr("loky.cpu_count", lambda: 2)
    assert run(**options) == alone
    assert len(list(tmp_path.iterdir())) > 1


def test_a_function_that_cannot_travel_stays_here_or_is_refused(monkeypatch):
    lock = threading.Lock()

    def locked(alpha, beta):
        with lock:
            return alpha

    monkeypatch.setattr(workers, "_START", 0.0)
    assert run(quantities=locked) == run(quantities=locked, workers=1)
    with pytest.raises(kb.InputError, match="workers=1"):
        run(quantities=locked, workers=2)


def test_a_local_worker_that_dies_is_reported():
    here = os.getpid()

    def fatal(alpha, beta):
        assert os.getpid() != here, "only the workers call a function"
        os._exit(1)

    with pytest.raises(kb.NoEstimateError, match="lost its workers"):
        run(PLANS["a"], replications=5, quantities=fatal, workers=2)


# It has no main guard. Its function stalls in the workers, once there is something to resume.
SCRIPT = """
import os, pathlib, time
import kumabayes as kb
from kumabayes._studies.checkpoint import Checkpoint

def ratio(alpha, beta):
    pathlib.Path("pids", str(os.getpid())).touch()
    if os.path.exists("run.npz") and Checkpoint("run.npz").done:
        time.sleep(600)
    time.sleep(0.1)
    return alpha / beta

kb.study(kb.plans.type2(12, 8), kb.Model("kumaraswamy"), truth={"alpha": 3, "beta": 2}, seed=1,
         methods="mle", quantities=ratio, replications=30_000, workers=2, checkpoint="run.npz")
"""


@posix
def test_a_killed_run_takes_its_workers_with_it_and_resumes(tmp_path):
    psutil = pytest.importorskip("psutil")
    (pids := tmp_path / "pids").mkdir()
    (tmp_path / "script.py").write_text(SCRIPT)
    path = tmp_path / "run.npz"
    with subprocess.Popen([sys.executable, "script.py"], cwd=tmp_path) as process:
        try:
            wait_for(lambda: Checkpoint(path).done or process.poll() is not None)
            children = psutil.Process(process.pid).children(recursive=True)
        finally:
            process.kill()
    assert process.returncode == -9
    assert {int(item.name) for item in pids.iterdir()} & {child.pid for child in children}

    def gone(child):
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_for(lambda: all(map(gone, children)))
    assert 0 < Checkpoint(path).done < 30_000
    options = {"plans": PLANS["a"], "models": kb.Model("kumaraswamy"), "replications": 30_000}
    options |= {"quantities": witness(pids), "workers": 1}
    assert run(**options, checkpoint=path) == run(**options)


def test_an_interrupted_run_does_only_the_rest(tmp_path, monkeypatch):
    options = {"methods": ["mle", "exact", "tk"], "raw": True, "intervals": "wald", "workers": 1}
    options |= {"models": kb.Model("kumaraswamy", alpha=3)}
    whole, score, scored = run(**options), workers.score, []

    def stopping(design, chunk):
        scored.append(chunk)
        if len(scored) == 5:
            raise KeyboardInterrupt
        return score(design, chunk)

    monkeypatch.setattr(workers, "score", stopping)
    with pytest.raises(KeyboardInterrupt):
        run(**options, checkpoint=tmp_path / "run")
    assert run(**options, checkpoint=tmp_path / "run", seed=None) == whole
    assert run(**options, checkpoint=tmp_path / "run") == whole
    assert len(scored) == 6 + 1
    assert [item.name for item in tmp_path.iterdir()] == ["run"]


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 2}, "seed"),
        ({"replications": 11}, "replications"),
        ({"plans": dict(reversed(PLANS.items()))}, "plans"),
        ({"truth": {"alpha": 3, "beta": 2.001}}, "truth"),
        ({"quantities": lambda alpha, beta: alpha * beta}, "a function"),
    ],
)
def test_a_checkpoint_refuses_a_changed_design(tmp_path, change, named):
    options = {"replications": 10, "checkpoint": tmp_path / "run.npz"}
    options |= {"quantities": lambda alpha, beta: alpha / beta}
    run(**options)
    before = options["checkpoint"].read_bytes()
    with pytest.raises(kb.InputError, match=f"differs in.* {named}"):
        run(**options | change)
    assert options["checkpoint"].read_bytes() == before


def test_a_file_that_is_no_checkpoint_is_left_alone(tmp_path):
    path = tmp_path / "run.npz"
    run(replications=10, checkpoint=path)
    for content in (path.read_bytes()[:-200], b"time\n0.5\n", b""):
        path.write_bytes(content)
        with pytest.raises(kb.InputError, match="not a checkpoint"):
            run(replications=10, checkpoint=path)
        assert path.read_bytes() == content
    with pytest.raises(kb.InputError, match="Cannot write"):
        run(checkpoint=tmp_path / "missing" / "run.npz")


@pytest.mark.parametrize("error", [tokenize.TokenError, NotImplementedError, RuntimeError])
def test_any_error_of_the_archive_is_taken_for_damage(tmp_path, monkeypatch, error):
    run(replications=10, checkpoint=tmp_path / "run.npz")
    monkeypatch.setattr(zipfile.ZipFile, "open", Mock(side_effect=error("broken")))
    with pytest.raises(kb.InputError, match="is damaged"):
        Checkpoint(tmp_path / "run.npz")


def test_a_checkpoint_with_a_changed_byte_is_refused_or_unharmed(tmp_path):
    path = tmp_path / "run.npz"
    run(PLANS["a"], replications=10, checkpoint=path)
    content, kept, refused = path.read_bytes(), Checkpoint(path)._progress.tallies[0].arrays(), 0
    for place in np.random.default_rng(1).integers(len(content), size=60).tolist():
        path.write_bytes(content[:place] + bytes([content[place] ^ 0x21]) + content[place + 1 :])
        try:
            np.testing.assert_equal(Checkpoint(path)._progress.tallies[0].arrays(), kept)
        except kb.InputError:
            refused += 1
    assert refused > 30


@pytest.fixture
def windows(monkeypatch):
    """Files behave as on Windows: `held` says whether each try to replace one is refused."""
    replace, unlink, open_, opened, held = Path.replace, Path.unlink, Path.open, {}, []

    def refusing(action, refused):
        def act(path, *args, **kwargs):
            if (path in opened and not opened[path].closed) or refused():
                raise PermissionError(13, "Access is denied")
            return action(path, *args, **kwargs)

        return act

    def watched(path, *args, **kwargs):
        opened[path] = open_(path, *args, **kwargs)
        return opened[path]

    monkeypatch.setattr(Path, "open", watched)
    monkeypatch.setattr(Path, "replace", refusing(replace, lambda: held and held.pop(0)))
    monkeypatch.setattr(Path, "unlink", refusing(unlink, bool))
    monkeypatch.setattr(replacing, "_PAUSES", (0, 0, 0))
    return held


def test_a_file_that_another_program_holds_is_tried_again(tmp_path, windows, caplog):
    windows += [True, True, False, True]
    study = run(PLANS["a"], replications=10, checkpoint=tmp_path / "run.npz")
    assert Checkpoint(tmp_path / "run.npz").done == 10
    windows += [True] * 3
    study.save(tmp_path / "a.nc")
    windows += [True] * 4
    with pytest.raises(kb.InputError, match="open in another program"):
        study.save(tmp_path / "a.nc")
    # A checkpoint that stays held does not cost the run its result.
    windows += [False] + [True] * 20
    assert run(PLANS["a"], replications=10, checkpoint=tmp_path / "held.npz") == study
    assert "keeps its earlier progress" in caplog.text
    assert sorted(item.name for item in tmp_path.iterdir()) == ["a.nc", "held.npz", "run.npz"]


@pytest.mark.parametrize("settings", [{}, {"ca-file": "absent.pem", "client.cert": "absent.pem"}])
def test_an_encrypted_scheduler_with_no_certificates_is_refused_at_once(monkeypatch, settings):
    distributed, dask = pytest.importorskip("distributed"), pytest.importorskip("dask")
    monkeypatch.setattr(distributed.Client, "__init__", Mock(side_effect=AssertionError))
    config = dask.config.set({f"distributed.comm.tls.{key}": x for key, x in settings.items()})
    with config, pytest.raises(kb.InputError, match="needs TLS certificates"):
        run(scheduler="tls://127.0.0.1:8786")


def test_a_write_that_fails_leaves_the_last_checkpoint(tmp_path, monkeypatch):
    savez, calls = np.savez, []

    def filling_up(file, **arrays):
        calls.append(file)
        if len(calls) > 1:
            file.write(b"half")
            raise OSError(28, "No space left on device")
        savez(file, **arrays)

    with monkeypatch.context() as patch:
        patch.setattr(np, "savez", filling_up)
        with pytest.raises(kb.InputError, match="No space"):
            run(checkpoint=tmp_path / "run.npz")
    assert [item.name for item in tmp_path.iterdir()] == ["run.npz"]
    assert run(checkpoint=tmp_path / "run.npz") == run()


def test_memory_does_not_grow_with_the_replications():
    def peak(replications):
        tracemalloc.start()
        try:
            run(PLANS["a"], kb.Model("kumaraswamy", 3), replications=replications, workers=1)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(10)
    assert peak(40_000) < 1.3 * peak(3000)


def test_the_bar_goes_to_standard_error_and_only_on_request(capsys):
    run(replications=10)
    assert capsys.readouterr() == ("", "")
    run(replications=10, progress=True)
    printed = capsys.readouterr()
    assert printed.out == ""
    assert "20/20" in printed.err


@posix
def test_dask_gives_the_same_result_though_a_worker_is_killed(tmp_path):
    distributed = pytest.importorskip("distributed")
    parent, marker = os.getpid(), tmp_path / "killed"

    def ratio(alpha, beta):
        if os.getpid() != parent and not marker.exists():
            with open(tmp_path / "calls", "a") as calls:  # noqa: PTH123
                calls.write(".")
                if calls.tell() > 5:
                    marker.write_text(str(os.getpid()))
                    os.kill(os.getpid(), 9)
        return alpha / beta

    options = {"quantities": ["beta", ratio], "methods": ["mle", "exact"], "replications": 3000}
    options |= {"models": kb.Model("kumaraswamy", alpha=3)}
    alone = run(**options, workers=1)
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        assert run(**options, scheduler=cluster.scheduler_address) == alone
        assert marker.exists()
        with distributed.Client(cluster, set_as_default=False) as client:
            assert run(replications=10, scheduler=client) == run(replications=10)
            assert client.status == "running"
