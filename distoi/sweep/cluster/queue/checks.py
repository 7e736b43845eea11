"""What can be told of a [cluster] table before any job is submitted."""

import importlib
import os
import shutil
import socket

from distributed.comm.addressing import parse_address, parse_host_port
from distributed.utils import get_ip_interface

from distoi.support.errors import InputError
from distoi.sweep.cluster.queue.commands import QUEUES
from distoi.sweep.cluster.queue.job_script import log_folder, queue_for
from distoi.sweep.design.cluster_table import QueueOptions


def check_queue(options: QueueOptions) -> None:
    """Refuse what is sure to fail."""
    if set(str(folder := log_folder(options))) & set('"\\\n\r'):
        raise InputError(f"[cluster]: a job script cannot name the folder {str(folder)!r}. Set `logs` to another.")
    if files := [path for path in (folder, *folder.parents) if os.path.isfile(path)]:
        raise InputError(
            f"[cluster]: logs = {options.logs!r} needs a folder, and {files[0]} is a file. Choose another."
        )
    if directive := queue_for(options).unworkable_directive():
        raise InputError(
            f"[cluster]: with `{directive}`, no job starts in the background. Take it out of `directives`."
        )
    if options.tls:
        try:
            importlib.import_module("cryptography.x509")
        except ImportError:
            raise InputError(
                "[cluster]: tls = true needs cryptography. Install it with `pip install cryptography`."
            ) from None


def obstacles_here(options: QueueOptions) -> list[str]:
    """What stops a run from this machine, and perhaps not from another."""
    found = []
    if shutil.which(command := QUEUES[options.type].submit_command) is None:
        found.append(f"`{command}` was not found. Submit from a login node, or run here with --workers.")
    if options.interface and not _has_interface(options.interface):
        found.append(f"interface = {options.interface!r} has no address on this machine. Choose one from `ip address`.")
    if not options.is_loopback and options.host and not _can_listen(options.host):
        found.append(f"host = {options.host!r} is not an address of this machine. Give one that is, or `interface`.")
    nearest = next(filter(os.path.exists, (log_folder(options), *log_folder(options).parents)))
    if not os.access(nearest, os.W_OK | os.X_OK):
        found.append(f"logs = {options.logs!r} cannot be written. Choose another folder.")
    return [f"[cluster]: {text}" for text in found]


def queue_notes(options: QueueOptions) -> list[str]:
    """What a run goes on in spite of."""
    queue = queue_for(options)
    notes = [f"Note: {name} is ignored, since it would {harm}." for name, harm in queue.harmful_variables().items()]
    if shutil.which(queue.submit_command) and not shutil.which(queue.cancel_command):
        notes.append(f"Warning: `{queue.cancel_command}` was not found, so jobs may be left in the queue.")
    return notes


def _has_interface(name: str) -> bool:
    try:
        return bool(get_ip_interface(name))
    except (KeyError, ValueError):
        return False


def _can_listen(address: str) -> bool:
    """Dask lets an address have a protocol and a port."""
    try:
        host = parse_host_port(parse_address(address)[1], 0)[0]
        with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET) as probe:
            probe.bind((host, 0))
    except (OSError, TypeError, ValueError):
        return False
    return True
