-- How many keys a search looks at.
local FILTERED_KEYS = 2000
local EXPIRIES_PER_STEP = 500

local function load_key(key_hash)
  local key = load('key', key_hash)
  if key then
    key.last_used_at = tonumber(redis.call('HGET', at('key-last-used'), key.id) or '')
  end
  return key
end

-- With `user_id`, another user's key looks the same as none.
local function find_key_by_id(id, user_id)
  local key = load_key(redis.call('HGET', at('key-by-id'), id))
  return key and (not user_id or key.user_id == user_id) and key or nil
end

local function is_active(key)
  return not key.revoked and (not key.expires_at or key.expires_at > now)
end

local function state_index(active)
  return at(active and 'active-keys' or 'inactive-keys')
end

local function unfile_key(key_hash)
  for _, index in ipairs({state_index(true), state_index(false), at('expiring-keys')}) do
    redis.call('ZREM', index, key_hash)
  end
end

-- Files a key as active or not. `file_expired_keys` does so again once its time is up.
local function file_key(key)
  unfile_key(key.key_hash)
  redis.call('ZADD', state_index(is_active(key)), key.created_at, key.key_hash)
  if is_active(key) and key.expires_at then
    redis.call('ZADD', at('expiring-keys'), key.expires_at, key.key_hash)
  end
end

local function prefix_entry(key)
  return string.lower(key.key_prefix) .. '\0' .. key.key_hash
end

local function put_key(key)
  key.last_used_at = nil
  save('key', key.key_hash, key)
  redis.call('HSET', at('key-by-id'), key.id, key.key_hash)
  redis.call('ZADD', at('keys'), key.created_at, key.key_hash)
  redis.call('ZADD', at('user-keys', key.user_id), key.created_at, key.key_hash)
  redis.call('ZADD', at('key-search'), 0, prefix_entry(key))
  file_key(key)
  if key.revoked then
    redis.call('ZREM', at('user-active-keys', key.user_id), key.id)
  else
    redis.call('ZADD', at('user-active-keys', key.user_id), key.expires_at or '+inf', key.id)
  end
end

local function drop_keys(user_id)
  for _, key_hash in ipairs(redis.call('ZRANGE', at('user-keys', user_id), 0, -1)) do
    local key = load('key', key_hash)
    redis.call('DEL', at('key', key_hash))
    redis.call('HDEL', at('key-by-id'), key.id)
    redis.call('HDEL', at('key-last-used'), key.id)
    redis.call('ZREM', at('keys'), key_hash)
    redis.call('ZREM', at('key-search'), prefix_entry(key))
    unfile_key(key_hash)
    bury('key', key_hash)
  end
  redis.call('DEL', at('user-keys', user_id), at('user-active-keys', user_id))
end

local function active_keys(user_id)
  return redis.call('ZCOUNT', at('user-active-keys', user_id), '(' .. now, '+inf')
end

function ops.find_keys(args)
  return map(args.key_hashes, function(key_hash)
    local key = load('key', key_hash)
    local account = key and load_account(key.user_id)
    return account and {key = key, account = account} or false
  end)
end

function ops.get_key(args)
  local key = find_key_by_id(args.id, args.user_id)
  if not key then
    return refuse('not_found', 'No such API key')
  end
  return key
end

function ops.create_key(args)
  local key = args.key
  local user = load('user', key.user_id)
  if not user then
    return refuse('not_found', 'No such user')
  end
  if args.cap > 0 and active_keys(user.id) >= args.cap then
    return refuse('conflict', 'A user may hold ' .. args.cap .. ' active keys; revoke one first')
  end
  put_key(key)
  announce('key', key.id, user.id)
  audit('change', 'key.created', args.actor, key,
    {owner = user.email, environment = key.environment, scopes = key.scopes})
end

function ops.rotate_key(args)
  local old = find_key_by_id(args.id, args.key.user_id)
  if not old then
    return refuse('not_found', 'No such API key')
  end
  if not is_active(old) then
    return refuse('conflict', 'A revoked or expired key can not be rotated; create a new one')
  end
  -- Its expiry is now the overlap's, which a second successor would take for its own lifetime.
  if old.replaced_by then
    return refuse('conflict', 'This key was already rotated into ' .. old.replaced_by)
  end
  -- A user at the cap may still rotate, but overlaps may not pile up without end.
  if args.cap > 0 and args.overlaps and active_keys(old.user_id) >= 2 * args.cap then
    return refuse('conflict', 'Too many rotated keys are still in their overlap; revoke one first')
  end
  old.expires_at = math.min(old.expires_at or math.huge, args.old_expires_at)
  -- With no overlap the old key must stop even on a gateway whose clock is behind.
  old.revoked = not args.overlaps
  old.replaced_by = args.key.id
  put_key(old)
  put_key(args.key)
  announce('key', old.id, old.user_id)
  audit('change', 'key.rotated', args.actor, old,
    {owner = load('user', old.user_id).email, new_key_id = args.key.id})
end

function ops.revoke_key(args)
  local key = find_key_by_id(args.id, args.user_id)
  if not key then
    return refuse('not_found', 'No such API key')
  end
  if not key.revoked then
    key.revoked = true
    put_key(key)
    audit('change', 'key.revoked', args.actor, key, {owner = load('user', key.user_id).email})
  end
  -- On a repeat too: the first attempt's reply may have been lost before this process saw it.
  announce('key', key.id, key.user_id)
end

function ops.record_key_use(args)
  for id, time in pairs(args.used_at) do
    local known = tonumber(redis.call('HGET', at('key-last-used'), id) or '') or 0
    if time > known and redis.call('HEXISTS', at('key-by-id'), id) == 1 then
      redis.call('HSET', at('key-last-used'), id, time)
    end
  end
end

local function owned_key(key_hash)
  local key = load_key(key_hash)
  return key and {key = key, owner = load('user', key.user_id).email}
end

-- One step; true while there may be more.
function ops.file_expired_keys()
  local expired = redis.call(
    'ZRANGEBYSCORE', at('expiring-keys'), '-inf', now, 'LIMIT', 0, EXPIRIES_PER_STEP)
  for _, key_hash in ipairs(expired) do
    file_key(load('key', key_hash))
  end
  return #expired == EXPIRIES_PER_STEP
end

local function index_of_all_keys(active)
  return active == nil and at('keys') or state_index(active)
end

function ops.list_keys(args)
  local index = args.user_id and at('user-keys', args.user_id) or index_of_all_keys(args.is_active)
  return page_of_index(index, args, owned_key)
end

-- What a filtered list chooses from: the keys that an index finds by `term`, then the newest.
-- The first `matched` were found by id or by owner.
function ops.key_candidates(args)
  local hashes, seen = {}, {}
  local function add(found)
    for _, key_hash in ipairs(found) do
      if not seen[key_hash] and #hashes < FILTERED_KEYS then
        seen[key_hash] = true
        hashes[#hashes + 1] = key_hash
      end
    end
  end
  local function add_newest(index)
    if #hashes < FILTERED_KEYS then
      add(redis.call('ZREVRANGE', index, 0, FILTERED_KEYS - 1))
    end
  end

  local matched = 0
  if args.user_id then
    -- Active keys first, so that no number of revoked ones can hide one.
    local ids = redis.call('ZRANGEBYSCORE', at('user-active-keys', args.user_id),
      '(' .. now, '+inf', 'LIMIT', 0, FILTERED_KEYS)
    add(map(ids, function(id) return redis.call('HGET', at('key-by-id'), id) end))
    add_newest(at('user-keys', args.user_id))
  else
    add({redis.call('HGET', at('key-by-id'), args.id) or nil})
    for _, user_id in ipairs(search('user', args.term)) do
      add_newest(at('user-keys', user_id))
    end
    matched = #hashes
    add(search('key', args.term))
    add_newest(index_of_all_keys(args.is_active))
  end
  return {hashes = hashes, matched = matched}
end

-- Undecoded, which spares the server most of the work of a search. False for a deleted key.
function ops.key_texts(args)
  return redis.call('MGET', unpack(map(args.hashes, function(hash) return at('key', hash) end)))
end

function ops.owned_keys(args)
  return map(args.hashes, owned_key)
end
