#!/bin/sh
# Files each event in a folder, once. The event's JSON is on standard input.
#
#   [handlers.paid]
#   type = "payment"
#   status = "completed"
#   command = ["./on-paid.sh", "paid"]
#
# The JSON holds buyers' text: read it with a JSON tool, and never let a shell expand it.
set -eu

folder=${1:?name the folder for events}
file=$folder/$EVENT_ID.json

# An event can come again, always under the same id.
[ -s "$file" ] && exit 0

mkdir -p "$folder"
part=$file.$$.part
trap 'rm -f "$part"' EXIT
cat >"$part"

# Half an event must not be filed, or its retry would be taken for a repeat. In a whole one,
# every string ends and every brace closes.
if ! LC_ALL=C awk '
    { gsub(/\\./, ""); gsub(/"[^"]*"/, ""); opened += gsub(/[{]/, ""); closed += gsub(/[}]/, "") }
    /"/ { cut = 1 }
    END { exit cut || !opened || opened != closed }' "$part"; then
    echo "the event on standard input is incomplete" >&2
    exit 1
fi

sync "$part"
mv "$part" "$file"
