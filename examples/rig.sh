#!/bin/sh
# A rig in shell. Arguments go to `precede send`, as in: rig.sh --broker mqtt://HOST:PORT
#
#   precede start examples/fluid.toml && sh examples/rig.sh
#
# The failures are Nelson's (1982) minutes to breakdown of an insulating fluid.
set -u
folder=$(mktemp -d)
trap 'rm -r "$folder"' EXIT
export STOPPED="$folder/stopped" PRECEDE_RIG=rig-1

while read -r age group unit; do
    precede send fluid failure --group "$group" --unit "$unit" --age "$age" \
        --on-stop 'touch "$STOPPED"' "$@" </dev/null
    # 3 means that the daemon is away. The event is on disk, and goes with the next one.
    case $? in 0 | 3) ;; *) exit 1 ;; esac
    if [ -e "$STOPPED" ]; then
        echo "powering down after $unit"
        exit 0
    fi
done <<FAILURES
0.49 old old-1
0.64 old old-2
0.82 old old-3
0.93 old old-4
1.08 old old-5
1.34 new new-1
1.49 new new-2
FAILURES
exit 1
