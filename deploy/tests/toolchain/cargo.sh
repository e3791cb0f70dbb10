#!/bin/sh
# Answers `cargo build --release` with the compiled binary of each package that it names.
set -eu
[ "$1 $2" = "build --release" ]
mkdir -p target/release
while [ $# -gt 0 ]; do
    if [ "$1" = --package ]; then
        cp "/compiled/$2" target/release/
    fi
    shift
done
