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
[ -e "$file" ] && exit 0

mkdir -p "$folder"
cat >"$file.part"
sync "$file.part"
mv "$file.part" "$file"
