#!/usr/bin/env bash
# Makes .venv-other, with this Dask on another version of Python, if the machine has one that Dask supports.
set -euo pipefail
cd "$(dirname "$0")/.."
version() { "$1" -c 'import sys; assert sys.version_info >= (3, 11); print(sys.version_info[1])' 2> /dev/null; }
own=$(version .venv/bin/python)
for python in python3.{11..19} "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.1[1-9]*/bin/python; do
    if other=$(version "$python") && [ "$other" != "$own" ]; then
        "$python" -m venv --clear .venv-other
        exec .venv-other/bin/pip install --quiet "$(.venv/bin/pip list --format freeze | grep '^distributed==')"
    fi
done
echo "No second Python was found, so the tests that need one will skip."
