-- For wrk: counts each answer that is not a 200 of 4,096 bytes, and prints the totals as JSON.
wrong = 0
local threads = {}

function setup(thread)
  table.insert(threads, thread)
end

function response(status, _, body)
  if status ~= 200 or #body ~= 4096 then wrong = wrong + 1 end
end

function done(summary, latency)
  local errors = summary.errors
  local bad = errors.connect + errors.read + errors.write + errors.timeout
  for _, thread in ipairs(threads) do bad = bad + thread:get("wrong") end
  local rate = summary.requests / summary.duration * 1e6
  print(string.format('{"rate":%f,"p99":%f,"bad":%d}', rate, latency:percentile(99) / 1000, bad))
end
