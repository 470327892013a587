# shellcheck shell=bash
# The commands of docs/tutorial.md, as they stand there, print what it shows.
#
# A block of `sh` is a step, and the block of `text` after it is its output. Those lines must appear
# in that order, with any others between them, and ... in a line stands for anything.
. tests/lab/lib.sh

readonly PAGE=${PAGE:-docs/tutorial.md}

# It leaves out what differs from run to run: times, a return address's ARG, and counts in tables.
steady() {
    sed -E 's/[0-9.]+ ms$/TIME/; s/[0-9-]+T[0-9:.]+Z/TIME/; s/expires [0-9]+sec/expires/
        s/(5f00:0:3:b6)(:[0-9a-f]{1,4}){4}/\1:ARG/g; s/  [0-9]+( |$)/  N\1/g; s/ +/ /g; s/ $//' "$1"
}

# shows STEP
shows() {
    local wanted pattern line
    cat "$DIR/$1.got" && [[ -s $DIR/$1.text ]] || return
    while IFS= read -r wanted; do
        [[ -n $wanted && $wanted != ... ]] || continue
        pattern=$(sed 's/[][*?\\(]/\\&/g; s/\.\.\./*/g' <<<"$wanted")
        while IFS= read -r -u 3 line; do
            # shellcheck disable=SC2053 # it is a pattern
            [[ $line != $pattern ]] || continue 2
        done
        echo "missing: $wanted"
        return 1
    done < <(steady "$DIR/$1.text") 3< <(steady "$DIR/$1.got")
}

# The first step is what starts the shell, and the others are typed into it.
typed() {
    local step
    for ((step = 2; step <= steps; step++)); do
        echo "echo '@step $step'"
        cat "$DIR/$step.sh"
    done
    echo 'echo the shell is still there'
}

follow() {
    typed | timeout 120 tests/tutorial/start 2>&1 |
        awk -v dir="$DIR" -v step=1 '$1 == "@step" { step = $2; $0 = "" } { print >(dir "/" step ".got") }'
}

footprint() { ip -brief link && ip netns && ls -A /run && ps -e -o comm= | sed -nE '/srv6-relay|socat|ping/p'; }

steps=$(awk -v dir="$DIR" '
    /^```/ { file = $0 == "```sh" ? dir "/" ++step ".sh" : $0 == "```text" ? dir "/" step ".text" : ""; next }
    file { print >file }
    END { print step }' "$PAGE")
before=$(footprint)

check "it starts with make" prints 'make tutorial' cat "$DIR/1.sh"
check "the network comes up, and the shell ends well" follow
for ((step = 1; step < steps; step++)); do
    check "$(head -n 1 "$DIR/$step.sh")" shows $step
done
check "the last step ends the shell" prints '' cat "$DIR/$steps.got"
check "nothing is left behind" prints "$before" footprint
