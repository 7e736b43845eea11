"""Starts deploy/ssh.sh against a private sshd, runs a sweep through it, and stops it in each way that a user may.

Fails if a process is left. Needs root, and Debian's openssh-server and iproute2.
usage: python tests/manual/ssh.py [CHECK...]
"""

import contextlib
import ctypes
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import distributed
import pexpect
import psutil

ROOT = Path(__file__).resolve().parents[2]
SCHEDULER = "tls://127.0.0.1:8786"
HOSTS = ["one", "two"]
CERTIFICATES = "my $tls; folder"  # it must reach the hosts' shells as text
START_SECONDS = 300
STOP_SECONDS = 30  # well under the workers' own death timeout, which would hide a fault
SWEEP = '[sweep]\nimage = "spikes:4"\nsize = 16\nratio = 1.0\nseed = {seeds}\nmethod = "am"\n'


def wait_for(condition, seconds):
    deadline = time.monotonic() + seconds
    while not (met := condition()) and time.monotonic() < deadline:
        time.sleep(0.2)
    return met


def start_sshd(work):
    for name in ("host", "client"):
        subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", name], check=True)
    Path("known_hosts").write_text("[127.0.0.1]:22022 " + Path("host.pub").read_text())
    Path("sshd_config").write_text(
        f"ListenAddress 127.0.0.1:22022\nHostKey {work}/host\nAuthorizedKeysFile {work}/client.pub\n"
        "AuthenticationMethods publickey\nStrictModes no\nPermitUserRC no\nPidFile none\n"
        f'SetEnv HOME={work} TMPDIR={work} PYTHONPATH={work} "PATH={os.environ["PATH"]}"\n'
    )
    Path("ssh_config").write_text(
        "Host closed\nPort 22023\n"
        f"Host *\nHostName 127.0.0.1\nPort 22022\nIdentityFile {work}/client\nIdentityAgent none\n"
        f"UserKnownHostsFile {work}/known_hosts\nGlobalKnownHostsFile none\nStrictHostKeyChecking yes\n"
    )
    Path("bin").mkdir()
    Path("bin/ssh").write_text(f'#!/bin/sh\nexec {shutil.which("ssh")} -F {work}/ssh_config "$@"\n')
    Path("bin/ssh").chmod(0o755)
    os.environ["PATH"] = f"{work}/bin:{os.environ['PATH']}"
    sshd = subprocess.Popen(["/usr/sbin/sshd", "-D", "-f", work / "sshd_config", "-E", work / "sshd.log"])
    os.sched_setaffinity(sshd.pid, [max(os.sched_getaffinity(0))])  # one core, so one worker for each host
    assert wait_for(lambda: 22022 in listening_ports(), 30), "sshd did not start"


def listening_ports():
    return {link.laddr.port for link in psutil.net_connections() if link.status == psutil.CONN_LISTEN}


def processes():
    """All that live in this check's own process namespace."""
    found = psutil.process_iter(["status", "cmdline"])
    return {each.pid: each.info["cmdline"] for each in found if each.info["status"] != psutil.STATUS_ZOMBIE}


@contextlib.contextmanager
def recipe(*hosts):
    """Runs ssh.sh on a terminal. Once the block is over, nothing that it started may live on."""
    before = processes()

    def left():
        return {pid: command for pid, command in processes().items() if pid not in before}

    # The log is a file, since a terminal that nobody reads would fill up.
    arguments = ["-c", 'exec "$@" > recipe.log 2>&1', "sh", str(ROOT / "deploy/ssh.sh"), CERTIFICATES, "127.0.0.1"]
    terminal = pexpect.spawn("sh", [*arguments, *hosts])
    try:
        yield terminal
        assert wait_for(lambda: not left(), STOP_SECONDS), f"left running: {left()}"
    finally:
        for pid in left():
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        wait_for(lambda: not left(), STOP_SECONDS)


@contextlib.contextmanager
def joined(workers):
    files = {"tls_ca_file": "ca.pem", "tls_client_cert": "cert.pem", "tls_client_key": "key.pem"}
    security = distributed.Security(**{key: f"{CERTIFICATES}/{name}" for key, name in files.items()})
    assert wait_for(lambda: 8786 in listening_ports(), START_SECONDS), "no scheduler"
    with distributed.Client(SCHEDULER, security=security, timeout=START_SECONDS) as client:
        client.wait_for_workers(workers, timeout=START_SECONDS)
        yield client


def submit(name, seeds):
    Path(f"{name}.toml").write_text(SWEEP.format(seeds=seeds))
    files = {"CA_FILE": "ca.pem", "CLIENT__CERT": "cert.pem", "CLIENT__KEY": "key.pem"}
    tls = {f"DASK_DISTRIBUTED__COMM__TLS__{key}": f"{CERTIFICATES}/{file}" for key, file in files.items()}
    return subprocess.Popen(["distoi", "submit", f"{name}.toml", "--scheduler", SCHEDULER], env=os.environ | tls)


def counts(name):
    status = subprocess.run(["distoi", "status", f"results/{name}.zarr", "--json"], capture_output=True)
    return json.loads(status.stdout or "{}")


def stop_stuck_workers(stop):
    """A worker deep in compiled code does not notice that its scheduler has gone."""

    def stick(mark):
        Path(mark).touch()
        ctypes.PyDLL(None).sleep(600)  # holds the interpreter's lock

    with recipe(*HOSTS) as terminal, tempfile.TemporaryDirectory() as marks:
        with joined(len(HOSTS)) as client:
            for number, worker in enumerate(client.nthreads()):
                distributed.fire_and_forget(client.submit(stick, f"{marks}/{number}", workers=[worker]))
            assert wait_for(lambda: len(os.listdir(marks)) == len(HOSTS), START_SECONDS)
        stop(terminal)


def check_sweep():
    with recipe(*HOSTS) as terminal:
        with joined(len(HOSTS)):
            assert submit("small", 4).wait(START_SECONDS) == 0
        assert counts("small")["done"] == 4
        addresses = {link.laddr for link in psutil.net_connections() if link.status == psutil.CONN_LISTEN}
        assert {address.ip for address in addresses} == {"127.0.0.1"}, f"listening on {addresses}"
        terminal.sendintr()


def check_ctrl_c_in_a_sweep():
    with recipe(*HOSTS) as terminal:
        with joined(len(HOSTS)):
            submitter = submit("long", 20_000)
        assert wait_for(lambda: counts("long").get("done"), START_SECONDS)
        terminal.sendintr()
        assert submitter.wait(START_SECONDS) == 1
        assert counts("long")["failed"] == 0


def check_ctrl_c_at_the_start():
    with recipe(*HOSTS) as terminal:
        assert wait_for(lambda: any("worker" in command for command in processes().values()), START_SECONDS)
        terminal.sendintr()


def check_ctrl_c():
    stop_stuck_workers(lambda terminal: terminal.sendintr())


def check_sigterm():
    stop_stuck_workers(lambda terminal: terminal.kill(signal.SIGTERM))


def check_hang_up():
    stop_stuck_workers(lambda terminal: terminal.ptyproc.fileobj.close())


def check_lost_host():
    with recipe("closed", "one") as terminal:
        with joined(1):
            assert "No workers on closed" in Path("recipe.log").read_text()
        terminal.sendintr()


def check_no_host_answers():
    with recipe("closed") as terminal:
        assert wait_for(lambda: not terminal.isalive(), STOP_SECONDS), "it runs on without a worker"
        assert terminal.exitstatus == 1


def check_port_in_use():
    with socket.create_server(("127.0.0.1", 8786)), recipe(*HOSTS) as terminal:
        assert wait_for(lambda: not terminal.isalive(), 50), "it runs on without a scheduler"
        assert terminal.exitstatus == 1


def main(names):
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    # With 127.0.0.1 alone, the resolver reports no IPv4 at all.
    subprocess.run(["ip", "address", "add", "127.0.0.2/8", "dev", "lo"], check=True)
    for folder in ("/run", "/var/log"):  # sshd wants /run/sshd, and records logins
        subprocess.run(["mount", "-t", "tmpfs", "tmpfs", folder], check=True)
    Path("/run/sshd").mkdir(mode=0o755)
    checks = {name.removeprefix("check_"): check for name, check in globals().items() if name.startswith("check_")}
    chosen, failed = names or list(checks), 0
    with tempfile.TemporaryDirectory() as work, contextlib.chdir(work):
        shutil.copytree(ROOT / "distoi", "distoi")  # an edit during the run would change the source hash
        os.environ.update(PATH=f"{Path(sys.executable).parent}:{os.environ['PATH']}", PYTHONPATH=work, TMPDIR=work)
        subprocess.run([ROOT / "deploy/make-certificates.sh", CERTIFICATES], check=True, capture_output=True)
        start_sshd(Path(work))
        for name in chosen:
            try:
                checks[name]()
                print(f"{name}: passed", flush=True)
            except (AssertionError, TimeoutError, subprocess.TimeoutExpired) as error:
                failed += 1
                print(f"{Path('recipe.log').read_text()[-2000:]}\n{name}: FAILED: {error!r}", flush=True)
    print(f"{len(chosen) - failed} passed, {failed} failed")
    return bool(failed)


if __name__ == "__main__":
    if sys.argv[1:2] != ["inside"]:
        # A network with only loopback keeps the recipe's ports free, and every process here is the check's own.
        private = ["unshare", "--net", "--mount", "--pid", "--fork", "--mount-proc", "--kill-child"]
        os.execvp("unshare", [*private, sys.executable, __file__, "inside", *sys.argv[1:]])
    sys.exit(main(sys.argv[2:]))
