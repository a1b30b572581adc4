-- wrk's script. Arguments: the expected status, the token or a format of it, how many tokens to
-- go through, the first one's number, and the length of a body to POST.
local expected, token, count, number
local threads = {}
unexpected = 0

function setup(thread)
  table.insert(threads, thread)
end

function init(args)
  expected, token, count, number = tonumber(args[1]), args[2], tonumber(args[3]), tonumber(args[4])
  if args[5] ~= "0" then
    wrk.method, wrk.body = "POST", string.rep("x", args[5])
  end
  wrk.headers.Authorization = "Bearer " .. token
  local template = wrk.format()
  -- A prime stride visits every token, all over the store, before it repeats one.
  request = function()
    number = (number + 7919) % count
    return count == 1 and template or string.format(template, number)
  end
  -- wrk itself counts statuses from 400 up, so replies need reading only when one is expected.
  if expected < 400 then
    response = nil
  end
end

function response(status)
  if status ~= expected then
    unexpected = unexpected + 1
  end
end

function done(summary, latency)
  local errors, thread = summary.errors, threads[1]
  io.write(string.format(
    '{"requests": %d, "seconds": %f, "bytes": %.0f, "p50": %f, "p99": %f, "refused": %d,' ..
    ' "unexpected": %d, "socket_errors": %d}\n',
    summary.requests, summary.duration / 1e6, summary.bytes, latency:percentile(50) / 1000,
    latency:percentile(99) / 1000, errors.status, thread:get("unexpected"),
    errors.connect + errors.read + errors.write + errors.timeout))
end
