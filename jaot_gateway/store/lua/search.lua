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

local function is_found_by(kind, id, term)
  for _, indexed in pairs(load(kind .. '-terms', id)) do
    for _, each in ipairs(indexed.terms) do
      if string.sub(each, 1, #term) == term then
        return true
      end
    end
  end
  return false
end

-- `within` is a sorted set of ids, to which the matches are limited.
local function search(kind, term, within)
  -- A small set is read whole: the first matches among all records may hold none of its members.
  if within and redis.call('ZCARD', within) <= SEARCH_MATCHES then
    return map(redis.call('ZREVRANGE', within, 0, -1), function(id)
      return is_found_by(kind, id, term) and id or nil
    end)
  end
  local members = redis.call('ZRANGEBYLEX', at(kind .. '-search'),
    '[' .. term, '(' .. term .. '\255', 'LIMIT', 0, SEARCH_MEMBERS)
  local ids, seen = {}, {}
  for _, member in ipairs(members) do
    local id = string.sub(member, string.find(member, '\0', 1, true) + 1)
    local is_new = not seen[id] and #ids < SEARCH_MATCHES
    if is_new and (not within or redis.call('ZSCORE', within, id)) then
      ids[#ids + 1] = id
    end
    seen[id] = true
  end
  return ids
end
