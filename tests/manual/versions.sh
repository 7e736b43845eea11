#!/usr/bin/env bash
# Installs distoi at one end of what pyproject.toml allows, and runs every command.
# usage: versions.sh lowest [PYTHON]    each dependency at its lower bound, by default on python3.11
#        versions.sh newest [PYTHON]    the latest of each. With no PYTHON, on the newest that Debian's unstable
#                                       suite has and the dependencies support; that needs root and debootstrap
set -euo pipefail
end=${1:?give lowest or newest}
root=$(cd "$(dirname "$0")/../.." && pwd)
work=$(mktemp -d)
trap 'rm -rf --one-file-system "$work"' EXIT
mkdir "$work/source"
git -C "$root" ls-files -z | (cd "$root" && xargs -0 cp --parents -t "$work/source")

if [ "$end" = newest ] && [ -z "${2:-}" ]; then
    debootstrap --variant=minbase --include=ca-certificates,git sid "$work/sid" > "$work/debootstrap.log"
    cp /etc/ssl/certs/ca-certificates.crt "$work/sid/etc/ssl/certs/"
    cp /etc/hosts "$work/sid/etc/"
    mv "$work/source" "$work/sid/source"
    # shellcheck disable=SC2016
    unshare --mount --pid --fork chroot "$work/sid" bash -euc '
        mount -t proc proc /proc && mount -t tmpfs tmpfs /dev/shm
        git -C /source init --quiet && git -C /source add --all
        for python in $(apt-cache pkgnames python3. | grep -Ex "python3\.[0-9]+" | sort -rV); do
            apt-get install -qq --no-install-recommends "$python-venv" > /dev/null 2>&1
            "$python" -m venv --clear /probe
            if /probe/bin/pip install --quiet --dry-run --only-binary :all: "/source[jobs,search]"; then
                exec /source/tests/manual/versions.sh newest "$python"
            fi
            echo "Some dependency has no build for $python yet."
        done
        exit 1'
    exit
fi

cd "$work"
"${2:-python3.11}" -m venv env
PATH=$work/env/bin:$PATH
python - > lowest.txt <<'END'
import re, tomllib
project = tomllib.load(open("source/pyproject.toml", "rb"))["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["jobs"] + extras["search"]:
    if match := re.match(r"([\w-]+)(\[.*\])?>=([\d.]+)", requirement):
        print(f"{match[1]}=={match[3]}")
END
[ "$end" = lowest ] || : > lowest.txt
pip install --quiet --constraint lowest.txt "./source[jobs,search]"
python --version
pip list --format freeze | grep -iE '^(astropy|bokeh|dask|h5py|numba|numpy|optuna|scipy|typer|xarray|zarr)==' | xargs

set -x
distoi --version
for command in "" init submit status cancel report export inspect image simulate; do distoi $command --help > /dev/null; done
distoi image 2> /dev/null || [ $? = 2 ]

distoi simulate eta_carinae --output star.oifits
distoi inspect star.oifits --plot data.png
xz --keep star.oifits && distoi inspect 'star.oifits.*' --band H
distoi image star.oifits --output star.fits --size 32 --fov 8 --bootstrap 2
distoi init observed.toml --observations
distoi submit observed.toml

distoi init
distoi submit sweep.toml --dry-run
distoi submit sweep.toml --detach --dashboard 127.0.0.1:18787
python -c 'import urllib.request as web; assert b"bokeh" in web.urlopen("http://127.0.0.1:18787/status").read()'
distoi cancel results/sweep.zarr
distoi submit sweep.toml
distoi status results/sweep.zarr --json

commands=$(PYTHONPATH=source/tests/helpers python -c 'import stand_in_queue as q; print(q.install(q.Path("queue").absolute()))')
cat > queued.toml <<'END'
[sweep]
image = ["star.fits", "star.png[red]"]
size = 6
ratio = 1
method = ["map", "nm", "spread", "mine"]
[method.mine]
use = "source/examples/solver.py:solve"
[method.spread]
use = "nm"
engine = "zarr"
transform = ["pruned", "fft"]
chunk_rows = [2, "auto"]
max_iterations = 3
[cluster]
type = "slurm"
cores = 2
max_jobs = 1
tls = true
END
PATH=$commands:$PATH distoi submit queued.toml

printf '[sweep]\nimage = "m51"\nlike = "star.oifits"\nfov = [2, "3mas"]\nnoise = [1, 3]\nsize = 16\nmethod = "map"' > array.toml
distoi submit array.toml
python -c 'import distoi; print(distoi.open_results("results/queued.zarr").snr.sel(chunk_rows=2).values.ravel())'

sed 's/sampler = "sobol"/sampler = "adaptive", parallel = 4/; s/seed = 6/seed = 2/' source/sweeps/search.toml > search.toml
distoi submit search.toml

for store in results/{sweep,observed,array,search}.zarr; do
    distoi report "$store"
    for ending in csv nc fits; do distoi export "$store" --output "export.$ending"; done
done
set +x
echo "every command ran"
