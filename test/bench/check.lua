-- For wrk: sends a list of GETs round and round, counts each answer of the wrong status or size,
-- and prints the totals as JSON. Arguments: the list's file, the status and the size.
-- A line of the list is a path, and then perhaps a tab and an ETag for If-None-Match.
wrong = 0
local threads = {}
local requests = {}
local sent = 0
local expectedStatus, expectedSize

function setup(thread)
  table.insert(threads, thread)
end

function init(args)
  expectedStatus = tonumber(args[2])
  expectedSize = tonumber(args[3])
  for line in io.lines(args[1]) do
    local path, etag = line:match("([^\t]+)\t?(.*)")
    wrk.headers["If-None-Match"] = etag ~= "" and etag or nil
    table.insert(requests, wrk.format("GET", path))
  end
end

function request()
  sent = sent + 1
  return requests[sent % #requests + 1]
end

function response(status, _, body)
  if status ~= expectedStatus or #(body or "") ~= expectedSize then wrong = wrong + 1 end
end

function done(summary, latency)
  local errors = summary.errors
  local bad = errors.connect + errors.read + errors.write + errors.timeout
  for _, thread in ipairs(threads) do bad = bad + thread:get("wrong") end
  local rate = summary.requests / summary.duration * 1e6
  print(string.format('{"rate":%f,"p99":%f,"bad":%d}', rate, latency:percentile(99) / 1000, bad))
end
