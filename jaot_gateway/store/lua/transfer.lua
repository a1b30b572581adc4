-- Export and import.

-- Up to this many updates in a batch are announced singly, which spares everyone else's cache.
local ANNOUNCED_SINGLY = 50

-- Each exporter passes one record to `emit`, with those that must be read at the same moment.
local exporters = {}

function exporters.deletion(emit, member)
  local kind, id = string.match(member, '^(.-):(.*)$')
  emit('deletion', {kind = kind, id = id})
end

function exporters.organization(emit, id)
  local organization = load('organization', id)
  -- Of those that share a name, the one found by it goes first, and so is again once restored.
  local terms = load('organization-terms', id)
  local holder = terms and owner_of('organization', 'name', terms.name.unique)
  if holder ~= id then
    emit('organization', load('organization', holder))
  end
  emit('organization', organization)
end

function exporters.user(emit, id)
  emit('user', load('user', id))
  for _, session_id in ipairs(redis.call('ZRANGEBYSCORE', at('user-sessions', id), now, '+inf')) do
    emit('login', load('session', session_id))
  end
end

function exporters.key(emit, key_hash)
  emit('key', load_key(key_hash))
end

function exporters.audit(emit, id)
  local entry = cjson.decode(redis.call('HGET', at('audit', 'entries'), id))
  emit('audit', entry.at * 1000 > tonumber(audit_cutoff) and entry)
end

local function collector()
  local found = {}
  return found, function(kind, record)
    found[#found + 1] = record and {kind, record} or nil
  end
end

local function index_of(kind)
  return kind == 'audit' and at('audit', 'all') or at(kind .. 's')
end

-- A cursor, unlike an offset, misses nothing when records come and go between steps.
function ops.export_step(args)
  local found, emit = collector()
  local is_set = args.kind == 'deletion'
  local reply = redis.call(is_set and 'SSCAN' or 'ZSCAN',
    is_set and at('deleted') or index_of(args.kind), args.cursor, 'COUNT', args.count)
  for position = 1, #reply[2], is_set and 1 or 2 do
    exporters[args.kind](emit, reply[2][position])
  end
  return {cursor = reply[1], found = found}
end

function ops.export_size()
  local size = redis.call('SCARD', at('deleted'))
  for _, kind in ipairs({'organization', 'user', 'key', 'audit'}) do
    size = size + redis.call('ZCARD', index_of(kind))
  end
  return size
end

-- One record as it is now, with its owners. Nothing if it is gone.
function ops.export_again(args)
  local found, emit = collector()
  local user_id = args.id
  if args.kind ~= 'user' then
    local record = args.kind == 'key' and find_key_by_id(args.id)
      or args.kind == 'login' and load('session', args.id)
    emit(args.kind, record)
    user_id = record and record.user_id
  end
  local account = load_account(user_id)
  if not account then
    return {}
  end
  emit('organization', account.organization)
  emit('user', account.user)
  return found
end

function ops.acting_admins()
  return map(redis.call('SMEMBERS', at('admins')), function(id)
    local admin = load('user', id)
    return acts_as_admin(admin) and {id, admin.organization_id} or nil
  end)
end

local function is_buried(kind, id)
  return redis.call('SISMEMBER', at('deleted'), kind .. ':' .. id) == 1
end

-- Why nothing can be added under this owner, if that is so.
local function lacks_owner(kind, id)
  if redis.call('EXISTS', at(kind, id)) == 0 then
    return is_buried(kind, id) and 'deleted' or 'orphan'
  end
end

local function compare(stored, offered, names)
  for _, name in ipairs(names) do
    if stored[name] ~= offered[name] then
      return 'differs'
    end
  end
  return 'unchanged'
end

-- What an import gave a user or an organization. A file has no date to compare with the store's,
-- so it may take back only that: it can't undo what an admin has granted since.
local function imported(kind, id)
  return cjson.decode(redis.call('HGET', at('imported', kind), id) or '{}')
end

local function remember_import(kind, id, given)
  redis.call('HSET', at('imported', kind), id, cjson.encode(given))
end

-- Returns the write that turns off the `flags` of a stored user or organization.
local function withdrawal(kind, stored, flags)
  return function()
    local is_last = kind == 'user' and is_last_admin or holds_last_admin
    if is_last(stored) then
      return 'last_admin'
    end
    local given = imported(kind, stored.id)
    for _, flag in ipairs(flags) do
      stored[flag], given[flag] = false, false
    end
    remember_import(kind, stored.id, given)
    if kind == 'organization' then
      put_organization(stored, {})
      return 'updated', {kind, stored.id}
    end
    put_user(stored, {})
    if not stored.is_active then
      drop_sessions(stored.id)
    end
    return 'updated', {kind, stored.id, stored.id}
  end
end

local function merge_flags(kind, stored, offered, compared)
  local given, flags = imported(kind, stored.id), {}
  for _, flag in ipairs({'is_active', 'is_admin'}) do
    if given[flag] and stored[flag] and not offered[flag] then
      flags[#flags + 1] = flag
    end
  end
  if #flags > 0 then
    return 'updated', withdrawal(kind, stored, flags)
  end
  return compare(stored, offered, compared)
end

local function key_write(outcome, key, last_used_at)
  return function()
    put_key(key)
    if last_used_at then
      ops.record_key_use({used_at = {[key.id] = last_used_at}})
    end
    return outcome, {'key', key.id, key.user_id}
  end
end

-- Each importer only reads. It returns an outcome and, if there is anything to write, a function
-- that writes it and returns the final outcome and what to announce.
local importers = {}

-- An import destroys nothing: what the file has as deleted, and the store still has, is stopped.
function importers.deletion(item)
  local kind, id = item.record.kind, item.record.id
  local stored = load(kind, id)
  if not stored then
    if is_buried(kind, id) then
      return 'unchanged'
    end
    return 'added', function()
      bury(kind, id)
      return 'added'
    end
  elseif kind == 'key' and not stored.revoked then
    stored.revoked = true
    return 'updated', key_write('updated', stored)
  elseif stored.is_active then
    return 'updated', withdrawal(kind, stored, {'is_active'})
  end
  return 'unchanged'
end

function importers.organization(item)
  local organization = item.record
  local stored = load('organization', organization.id)
  if stored then
    return merge_flags('organization', stored, organization, {'name', 'is_active'})
  elseif is_buried('organization', organization.id) then
    return 'deleted'
  end
  return 'added', function()
    put_organization(organization, item.texts)
    remember_import('organization', organization.id, {is_active = organization.is_active})
    return 'added'
  end
end

function importers.user(item)
  local user, email = item.record, item.texts.email
  local stored, email_digest = load('user', user.id), redis.sha1hex(email.unique)
  if stored then
    -- Another backend's user 1 must not hand its keys to this one's.
    if stored.email ~= user.email and stored.created_at ~= user.created_at
      and imported('user', user.id).email ~= email_digest then
      return 'id_taken'
    end
    return merge_flags('user', stored, user,
      {'email', 'name', 'organization_id', 'is_admin', 'is_active', 'password_hash'})
  elseif is_buried('user', user.id) or is_buried('organization', user.organization_id) then
    return 'deleted'
  elseif is_taken('user', 'email', email, user.id) then
    return 'email_taken'
  end
  return lacks_owner('organization', user.organization_id) or 'added', function()
    put_user(user, item.texts)
    remember_import('user', user.id,
      {email = email_digest, is_active = user.is_active, is_admin = user.is_admin})
    -- Only with a new user: for one already here, a login that is missing has been ended.
    for _, session in ipairs(item.logins) do
      save('session', session.id, session)
      redis.call('PEXPIREAT', at('session', session.id), whole(session.expires_at * 1000))
      redis.call('ZADD', at('user-sessions', user.id), session.expires_at, session.id)
    end
    return 'added', {'user', user.id, user.id}
  end
end

function importers.key(item)
  local key = item.record
  local stored = load_key(key.key_hash)
  if not stored then
    if is_buried('key', key.key_hash) then
      return 'deleted'
    elseif redis.call('HEXISTS', at('key-by-id'), key.id) == 1 then
      return 'id_taken'
    end
    return lacks_owner('user', key.user_id) or 'added', key_write('added', key, key.last_used_at)
  elseif stored.id ~= key.id or stored.user_id ~= key.user_id then
    return 'hash_taken'
  end
  local changed = apply(stored, {
    revoked = stored.revoked or key.revoked,
    expires_at = key.expires_at and math.min(key.expires_at, stored.expires_at or math.huge),
    replaced_by = stored.replaced_by or key.replaced_by,
  }, {'revoked', 'expires_at', 'replaced_by'})
  if next(changed) then
    return 'updated', key_write('updated', stored, key.last_used_at)
  elseif (key.last_used_at or 0) > (stored.last_used_at or 0) then
    return 'updated', function() -- with nothing for gateways or the audit trail to hear of
      ops.record_key_use({used_at = {[key.id] = key.last_used_at}})
      return 'updated'
    end
  end
  return compare(stored, key, {'name', 'scopes', 'revoked', 'expires_at'})
end

function importers.audit(item)
  local entry = item.record
  if redis.call('HEXISTS', at('audit', 'entries'), entry.id) == 1 then
    return 'unchanged'
  elseif entry.at * 1000 <= tonumber(audit_cutoff) then
    return 'expired'
  end
  return 'added', function()
    put_audit_entry(entry)
    return 'added'
  end
end

function ops.judge_import(args)
  return map(args.items, function(item) return (importers[args.kind](item)) end)
end

-- Judges each record again, as the store may have changed since `judge_import`.
function ops.import_batch(args)
  local outcomes, updates, addition = {}, {}, nil
  for position, item in ipairs(args.items) do
    local outcome, write = importers[args.kind](item)
    if outcome == 'added' or outcome == 'updated' then
      local change
      outcome, change = write()
      if outcome == 'updated' then
        updates[#updates + 1] = change
      else
        addition = change or addition
      end
    end
    outcomes[position] = outcome
  end

  if #updates > ANNOUNCED_SINGLY then
    announce('everything', '')
  else
    for _, change in ipairs(updates) do
      announce(unpack(change))
    end
  end
  -- Any one entry makes gateways forget whom they have lately refused.
  if addition then
    announce(unpack(addition))
  end
  if #updates > 0 then
    local names = map(updates, function(change) return change[1] .. ':' .. change[2] end)
    audit('change', 'import.updated', args.actor, {}, {records = table.concat(names, ' ')})
  end
  return outcomes
end

function ops.audit_import(args)
  audit('change', args.action, args.actor, {name = args.files}, args.details)
end
