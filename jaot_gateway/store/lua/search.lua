-- Prefix search over a sorted set of "term\0id". The caller folds the text and picks the terms,
-- because Lua knows no Unicode.
local SEARCH_MATCHES = 1000
local SEARCH_MEMBERS = 4 * SEARCH_MATCHES

-- Replaces the terms that one field of a record is found by. `unique` is the folded form under
-- which that field is in the hash `<kind>-by-<field>`.
local function index_field(kind, id, field, text)
  local entry = load(kind .. '-terms', id) or {}
  local function each_term(command, ...)
    for _, indexed in pairs(entry) do
      for _, term in ipairs(indexed.terms) do
        local call = {command, at(kind .. '-search'), ...}
        table.insert(call, term .. '\0' .. id)
        redis.call(unpack(call))
      end
    end
  end

  each_term('ZREM')
  local owners = at(kind .. '-by-' .. field)
  local old = entry[field] and entry[field].unique
  if old and redis.call('HGET', owners, old) == id then
    redis.call('HDEL', owners, old)
  end
  entry[field] = text
  if text and text.unique then
    redis.call('HSETNX', owners, text.unique, id)
  end
  each_term('ZADD', 0)

  if next(entry) then
    save(kind .. '-terms', id, entry)
  else
    redis.call('DEL', at(kind .. '-terms', id))
  end
end

local function owner_of(kind, field, folded)
  return redis.call('HGET', at(kind .. '-by-' .. field), folded) or nil
end

local function search(kind, term)
  local members = redis.call('ZRANGEBYLEX', at(kind .. '-search'),
    '[' .. term, '(' .. term .. '\255', 'LIMIT', 0, SEARCH_MEMBERS)
  local ids, seen = {}, {}
  for _, member in ipairs(members) do
    local id = string.sub(member, string.find(member, '\0', 1, true) + 1)
    if not seen[id] and #ids < SEARCH_MATCHES then
      seen[id] = true
      ids[#ids + 1] = id
    end
  end
  return ids
end
