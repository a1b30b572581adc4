-- Each category is trimmed on its own, so a flood in one can't push out another.
local AUDIT_CATEGORIES = {'change', 'login', 'failed_login'}
local AUDIT_TRIM_STEP = 100
local audit_cutoff = whole(now_ms - ARGV[3])

local function trim_audit(category)
  local index = at('audit', category)
  local excess = math.max(
    redis.call('ZCARD', index) - ARGV[4], redis.call('ZCOUNT', index, '-inf', audit_cutoff))
  if excess > 0 then
    local ids = redis.call('ZRANGE', index, 0, math.min(excess, AUDIT_TRIM_STEP) - 1)
    redis.call('ZREM', index, unpack(ids))
    redis.call('ZREM', at('audit', 'all'), unpack(ids))
    redis.call('HDEL', at('audit', 'entries'), unpack(ids))
  end
end

local function put_audit_entry(entry)
  local score = whole(entry.at * 1000)
  redis.call('HSET', at('audit', 'entries'), entry.id, cjson.encode(entry))
  redis.call('ZADD', at('audit', entry.category), score, entry.id)
  redis.call('ZADD', at('audit', 'all'), score, entry.id)
end

local function audit(category, action, actor, target, details)
  -- Time first, so ids from two stores don't collide; the count orders one millisecond.
  local serial = redis.call('INCR', at('audit', 'serial'))
  put_audit_entry({
    id = string.format('evt_%013.0f%09.0f', now_ms, serial % 1e9),
    at = now,
    category = category,
    action = action,
    actor = actor,
    target_id = target.id or cjson.null,
    target_name = target.email or target.name or cjson.null,
    details = details or {},
  })
  for _, each in ipairs(AUDIT_CATEGORIES) do
    trim_audit(each)
  end
end

function ops.list_audit(args)
  local index = at('audit', args.category or 'all')
  local total = redis.call('ZCOUNT', index, '(' .. audit_cutoff, '+inf')
  args.count = math.min(args.count, total - args.offset)
  if args.count <= 0 then
    return {items = {}, total = total}
  end
  local page = page_of_index(index, args, function(id)
    return cjson.decode(redis.call('HGET', at('audit', 'entries'), id))
  end)
  return {items = page.items, total = total}
end
