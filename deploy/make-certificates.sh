#!/usr/bin/env bash
# Makes a private authority, and one certificate for the scheduler, the workers and the submitter.
# usage: make-certificates.sh FOLDER
set -euo pipefail
umask 077
mkdir -p "${1:?give a folder for the certificates}"
cd "$1"
key=(-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes)
openssl req -x509 "${key[@]}" -days 365 -subj /CN=distoi-authority -keyout ca-key.pem -out ca.pem \
    -addext keyUsage=critical,keyCertSign
openssl req -x509 "${key[@]}" -days 365 -subj /CN=distoi -keyout key.pem -out cert.pem \
    -CA ca.pem -CAkey ca-key.pem -addext basicConstraints=critical,CA:FALSE
rm ca-key.pem  # without it nobody can sign another certificate
