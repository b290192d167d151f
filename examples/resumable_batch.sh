#!/bin/sh
# Run a clustering job until it is done. Safe to submit again, or to requeue, at any time.
#
#   examples/resumable_batch.sh INPUT OUTPUT.zarr --n-clusters K [more flags]
#
# ATTEMPTS bounds the tries, and PAUSE is the seconds between them.

attempt=1
while true; do
    gnrfm-scale cluster "$@" --resume
    code=$?
    case $code in
        75 | 137) ;; # storage or the cluster failed, or the job was killed: worth another try
        *) exit $code ;;
    esac
    [ "$attempt" -lt "${ATTEMPTS:-5}" ] || exit $code
    attempt=$((attempt + 1))
    echo "exit code $code; starting attempt $attempt" >&2
    sleep "${PAUSE:-60}"
done
