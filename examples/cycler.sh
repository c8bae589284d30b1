#!/bin/sh
# Stands in for the battery cycler of battery.toml. It only publishes readings, and ends when a
# decision is retained. Arguments go to mosquitto_pub, as in: cycler.sh -h 127.0.0.1 -p 1883
#
#   precede start examples/battery.toml && sh examples/cycler.sh
set -eu

# Each cell starts at 1100 mAh, and loses this much in each cycle. Real ones fade far more slowly.
cells="ch01:31 ch02:26 ch03:36 ch04:23 ch05:29 ch06:12 ch07:15 ch08:10 ch09:17 ch10:13"

for cycle in $(seq 1 30); do
    for cell in $cells; do
        mah=$((1100 - ${cell#*:} * (cycle - 1)))
        ah=$(printf '%d.%03d' $((mah / 1000)) $((mah % 1000)))
        mosquitto_pub "$@" -q 1 -t "cycler/${cell%:*}/cycle" \
            -m "{\"cycle\": $cycle, \"discharge_ah\": $ah}"
    done
    echo "cycle $cycle"
    if [ "$cycle" -ge 10 ] &&
        mosquitto_sub "$@" -t precede/battery/decision -C 1 -W 1 2>/dev/null | grep '"stop"'; then
        exit
    fi
done
