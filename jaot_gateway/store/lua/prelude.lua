-- Every operation on records is a function in `ops`. Redis does not roll a script back, so an
-- operation makes all its checks before its first write.
local prefix = KEYS[1]
local ops = {}
local changes = {}
local FEED_LENGTH = 10000

local clock = redis.call('TIME')
local now_ms = clock[1] * 1000 + math.floor(clock[2] / 1000)
local now = now_ms / 1000

local function at(...)
  return prefix .. table.concat({...}, ':')
end

-- Lua would print a large number with an exponent, which Redis refuses.
local function whole(number)
  return string.format('%.0f', number)
end

local function load(kind, id)
  local text = id and redis.call('GET', at(kind, id))
  return text and cjson.decode(text) or nil
end

local function save(kind, id, record)
  redis.call('SET', at(kind, id), cjson.encode(record), 'KEEPTTL')
end

local function refuse(refusal, message)
  return nil, refusal, message
end

local function announce(kind, id, user_id)
  redis.call('XADD', at('feed'), 'MAXLEN', '~', FEED_LENGTH, '*',
    'kind', kind, 'id', id, 'user_id', user_id or '')
  table.insert(changes, {kind = kind, id = id, user_id = user_id})
end

-- Remembers a deletion, so that importing an old file can't undo it.
local function bury(kind, id)
  redis.call('SADD', at('deleted'), kind .. ':' .. id)
end

local function load_account(user_id)
  local user = load('user', user_id)
  local organization = user and load('organization', user.organization_id)
  return organization and {user = user, organization = organization} or nil
end

local function map(list, transform)
  local results = {}
  for _, item in ipairs(list) do
    results[#results + 1] = transform(item)
  end
  return results
end

local function page_of_list(list, args, fetch)
  local last = math.min(args.offset + args.count, #list)
  local wanted = args.offset < last and {unpack(list, args.offset + 1, last)} or {}
  return {items = map(wanted, fetch), total = #list}
end

-- Newest first, from a sorted set scored by time.
local function page_of_index(index, args, fetch)
  local members = redis.call(
    'ZREVRANGE', index, whole(args.offset), whole(args.offset + args.count - 1))
  return {items = map(members, fetch), total = redis.call('ZCARD', index)}
end

-- Copies the given values onto a record, and returns those that differed.
local function apply(record, values, names)
  local changed = {}
  for _, name in ipairs(names) do
    if values[name] ~= nil and values[name] ~= record[name] then
      record[name] = values[name]
      changed[name] = values[name]
    end
  end
  return changed
end
