"""A store on a loopback S3 server: detached, cancelled, resumed, extended, and equal to a local one.

Needs distoi's `s3` extra and moto[server].  usage: python tests/manual/s3.py
"""

import contextlib
import json
import logging
import os
import sys
import tempfile
from pathlib import Path

from moto.server import ThreadedMotoServer

sys.path.insert(0, str(Path(__file__).parents[1] / "helpers"))
from common import assert_same_results, command, wait_for, write_sweep

import distoi

STORE = "s3://results/sweep.zarr"


def status():
    return json.loads(command("status", STORE, "--json").stdout)


def check():
    import s3fs

    s3fs.S3FileSystem().mkdir("results")
    sweep = write_sweep(seed=500, size=16)
    assert command("submit", sweep, "--output", STORE, "--detach", "--workers", 1).returncode == 0
    assert "in use" in command("submit", sweep, "--output", STORE).stderr
    wait_for(lambda: status()["done"])
    print(command("cancel", STORE).stdout, status())
    assert not status()["running"]

    sweep = write_sweep(seed=500, size=16, isnr=[20, 30])
    run = command("submit", sweep, "--output", STORE)
    print(run.stdout, run.stderr)
    assert run.returncode == 0
    assert_same_results(distoi.open_results(STORE), distoi.submit(sweep, quiet=True))
    missing = command("submit", sweep, "--output", "s3://no-such-bucket/a.zarr")
    assert missing.returncode == 2 and "Traceback" not in missing.stderr, missing.stderr
    print("the store on S3 equals a local one")


if __name__ == "__main__":
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    os.environ |= {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
        "AWS_ACCESS_KEY_ID": "testing",
        "AWS_SECRET_ACCESS_KEY": "testing",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "NO_PROXY": "127.0.0.1",
    }
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        check()
    server.stop()
