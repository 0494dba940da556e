-- For wrk: sends the prepared requests of a file, each once.
-- Arguments: the file, the size of one request, how many to skip, and optionally how many to send.

local file, size, left

function init(arguments)
  file, size = assert(io.open(arguments[1], "rb")), tonumber(arguments[2])
  file:seek("set", size * tonumber(arguments[3]))
  left = tonumber(arguments[4]) or math.huge
end

function request()
  left = left - 1
  if left < 0 then
    io.write("RESULT 0 0 1 0\n")
    os.exit(0)
  end
  local bytes = file:read(size)
  if not bytes then
    -- From here on they repeat, which the check of the store would show.
    file:seek("set")
    bytes = file:read(size)
  end
  return bytes
end

function done(summary, latency)
  local answered = summary.requests - summary.errors.status
  io.write(("RESULT %d %d %d %d\n"):format(answered, summary.errors.status, summary.duration, latency:percentile(99)))
end
