import filecmp
import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster

import unmix
from tests.remote.server import Server
from tests.scenes import assert_same_maps, visible, write_scene
from unmix import InputError
from unmix.pipeline._settings import METHODS

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        worker_dashboard_address="127.0.0.1:0",
    ) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster, set_as_default=False) as client:
        client.wait_for_workers(2)
        yield client


@pytest.fixture(scope="module")
def tiled(tmp_path_factory):
    return write_scene(tmp_path_factory.mktemp("in"), (270, 12))


def blocks_solved_on(client):
    def count(dask_scheduler):
        prefixes = dask_scheduler.task_prefixes.items()
        return sum(p.state_counts["memory"] for name, p in prefixes if "store" in name)

    return client.run_on_scheduler(count)


@pytest.mark.parametrize(
    "options",
    [*({"method": method} for method in METHODS), {"select": "auto", "smooth": "auto"}],
    ids=str,
)
def test_a_cluster_gives_the_local_result(client, tiled, tmp_path, options):
    before, address = blocks_solved_on(client), client.scheduler.address
    result = unmix.run(tiled.header, tiled.library, output=tmp_path, scheduler=address, **options)
    assert blocks_solved_on(client) - before >= 3
    assert_same_maps(result, unmix.unmix(tiled.header, tiled.library, **options))


def test_a_scheduler_file_and_a_batch(client, tiled, scene, tmp_path):
    (tmp_path / "scheduler.json").write_text(json.dumps({"address": client.scheduler.address}))
    before = blocks_solved_on(client)
    outcomes = unmix.batch(
        [tiled.header, scene.header],
        scene.library,
        output=tmp_path / "out",
        scheduler=str(tmp_path / "scheduler.json"),
    )
    assert [outcome.status for outcome in outcomes] == ["done", "done"]
    assert blocks_solved_on(client) - before >= 4


def test_in_a_batch_the_workers_model_and_export(client, tiled, tmp_path, monkeypatch, caplog):
    local = unmix.run(tiled.header, tiled.library, output=tmp_path / "local", workers=1)
    monkeypatch.setattr("unmix.pipeline._graph.set_up", None)
    monkeypatch.setattr("unmix.outputs._write.spool_result", None)
    np.save(tmp_path / "placeless.npy", unmix.open_cube(tiled.header)[:9])
    cubes, options = [tiled.header, tmp_path / "placeless.npy"], {"wavelengths": tiled.header}
    options |= {"output": tmp_path / "out", "scheduler": client}
    for north_up in (False, True):  # the second only exports
        outcomes = unmix.batch(cubes, tiled.library, north_up=north_up, **options)
        assert [(outcome.status, outcome.message) for outcome in outcomes] == [("done", "")] * 2
        there = Path(outcomes[0].output)
        assert visible(there) == visible(tmp_path / "local")
        assert_same_maps(unmix.open_result(there), local)
        assert filecmp.cmp(there / "materials.csv", tmp_path / "local" / "materials.csv", False)
    assert "--north-up changes nothing" in caplog.text


def test_workers_fetch_their_own_blocks(client, tiled, tmp_path):
    with Server() as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        server.reset(tiled.header.parent)
        url = server.url(tiled.header)
        (outcome,) = unmix.batch(url, tiled.library, output=tmp_path, scheduler=client)
        server.shutdown()
    assert outcome.status == "done", outcome.message
    assert_same_maps(unmix.unmix(tiled.header, tiled.library), outcome.output)


def test_a_lost_scheduler_is_one_message(tmp_path):
    scene, file = write_scene(tmp_path / "in", (128 * 60, 10)), tmp_path / "scheduler.json"
    common = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    common.append(f"--scheduler-file={file}")
    cluster = [
        subprocess.Popen([sys.executable, "-m", "dask", *role, *common], stderr=subprocess.DEVNULL)
        for role in (["scheduler", "--port=0"], ["worker", "--no-nanny", "--nthreads=1"])
    ]
    try:
        while not file.exists() and cluster[0].poll() is None:
            time.sleep(0.05)
        command = [sys.executable, "-m", "unmix", scene.header, "--library", scene.library]
        command += ["--quiet", "-o", tmp_path / "out", "--scheduler", file]
        run = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
        while run.poll() is None and not any(tmp_path.glob("out/.unmix/work/*/solved/*")):
            time.sleep(0.01)
    finally:
        for process in cluster:
            process.kill()
            process.wait()
    said = run.communicate(timeout=60)[1]
    assert run.returncode == 1
    assert "connection to the scheduler was lost" in said
    assert "Traceback" not in said


def test_an_active_client_is_used(cluster, tiled, tmp_path):
    with Client(cluster) as client:
        before = blocks_solved_on(client)
        stored = unmix.run(tiled.header, tiled.library, output=tmp_path)
        assert blocks_solved_on(client) - before >= 3
        assert_same_maps(stored, unmix.unmix(tiled.header, tiled.library).compute())


def test_a_worker_that_cannot_see_the_files_is_reported(client, scene, tmp_path):
    def hide(word):
        os.real_access = getattr(os, "real_access", os.access)
        os.access = lambda path, *rest, **more: (
            word not in str(path) and os.real_access(path, *rest, **more)
        )

    worker = next(iter(client.nthreads()))
    try:
        for word, message in [("scene.img", "cannot read the input"), (".unmix", "cannot write")]:
            client.run(hide, word, workers=[worker])
            with pytest.raises(InputError, match=f"{worker} {message}"):
                unmix.run(scene.header, scene.library, output=tmp_path / "out", scheduler=client)
            assert not (tmp_path / "out").exists()
    finally:
        client.run(lambda: setattr(os, "access", os.real_access), workers=[worker])


def test_another_version_is_reported(client, scene, tmp_path, monkeypatch):
    monkeypatch.setattr("unmix.pipeline._cluster.__version__", "99.0")
    with pytest.raises(InputError, match=rf"has unmix {unmix.__version__}, and this .* 99\.0"):
        unmix.run(scene.header, scene.library, output=tmp_path / "out", scheduler=client)


def test_a_worker_killed_mid_run(client, tmp_path):
    scene = write_scene(tmp_path / "in", (128 * 40, 10))
    victim = next(iter(client.run(os.getpid).values()))
    left_to_do = []

    def kill(done, total):
        if done == 2:
            os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))
            left_to_do.append(total - len(list(tmp_path.glob("out/.unmix/work/*/solved/*"))))

    result = unmix.run(
        scene.header, scene.library, output=tmp_path / "out", scheduler=client, progress=kill
    )
    assert left_to_do[0] > 0
    assert_same_maps(result, unmix.unmix(scene.header, scene.library))


def test_a_scheduler_that_is_not_there(scene, tmp_path):
    with socket.socket() as reserved:  # bound but not listening, so connections are refused
        reserved.bind(("127.0.0.1", 0))
        address, start = f"tcp://127.0.0.1:{reserved.getsockname()[1]}", time.monotonic()
        with pytest.raises(InputError, match=f"No dask scheduler answers at {address}"):
            unmix.run(scene.header, scene.library, output=tmp_path / "out", scheduler=address)
    assert time.monotonic() - start < 15
    assert visible(tmp_path) == ["in"]


def test_a_scheduler_file_that_is_not_there(scene, tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        unmix.run(scene.header, scene.library, output=tmp_path, scheduler=tmp_path / "gone.json")
