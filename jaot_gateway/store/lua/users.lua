local LAST_ADMIN = 'This would leave no active admin; make another admin first'

local function acts_as_admin(user)
  return user.is_admin and user.is_active and load('organization', user.organization_id).is_active
end

-- Whether some admin acts now and none would once those that `is_lost` picks are gone.
local function loses_last_admin(is_lost)
  local losing = false
  for _, id in ipairs(redis.call('SMEMBERS', at('admins'))) do
    local admin = load('user', id)
    if acts_as_admin(admin) then
      if not is_lost(admin) then
        return false
      end
      losing = true
    end
  end
  return losing
end

local function is_last_admin(user)
  return user.is_admin and loses_last_admin(function(admin) return admin.id == user.id end)
end

-- `texts` holds the search terms of whichever of email and name are new.
local function put_user(user, texts)
  save('user', user.id, user)
  redis.call('ZADD', at('users'), user.created_at, user.id)
  redis.call('ZADD', at('organization-users', user.organization_id), user.created_at, user.id)
  redis.call(user.is_admin and 'SADD' or 'SREM', at('admins'), user.id)
  for field, text in pairs(texts) do
    index_field('user', user.id, field, text)
  end
end

local function drop_user(user, actor)
  drop_sessions(user.id)
  drop_keys(user.id)
  index_field('user', user.id, 'email', nil)
  index_field('user', user.id, 'name', nil)
  redis.call('DEL', at('user', user.id))
  redis.call('ZREM', at('users'), user.id)
  redis.call('ZREM', at('organization-users', user.organization_id), user.id)
  redis.call('SREM', at('admins'), user.id)
  bury('user', user.id)
  announce('user', user.id, user.id)
  audit('change', 'user.deleted', actor, user)
end

local function put_organization(organization, texts)
  save('organization', organization.id, organization)
  redis.call('ZADD', at('organizations'), organization.created_at, organization.id)
  if texts.name then
    index_field('organization', organization.id, 'name', texts.name)
  end
end

local function is_taken(kind, field, text, id)
  local owner = text and owner_of(kind, field, text.unique)
  return owner and owner ~= id
end

function ops.find_user(args)
  return load_account(args.id or owner_of('user', 'email', args.email))
end

-- With `organization`, the user joins the one of that name, which is created if there is none.
function ops.create_user(args)
  local user, offered = args.user, args.organization
  if is_taken('user', 'email', args.texts.email, user.id) then
    return refuse('conflict', 'A user with this email already exists')
  end
  if offered then
    local existing = owner_of('organization', 'name', args.organization_texts.name.unique)
    user.organization_id = existing or offered.id
    if not existing then
      put_organization(offered, args.organization_texts)
      audit('change', 'organization.created', args.actor, offered)
    end
  elseif not load('organization', user.organization_id) then
    return refuse('invalid', 'organization_id: no such organization')
  end
  put_user(user, args.texts)
  announce('user', user.id, user.id)
  audit('change', 'user.created', args.actor, user,
    {organization_id = user.organization_id, is_admin = user.is_admin})
  return load_account(user.id)
end

function ops.update_user(args)
  local before, user = load('user', args.id), load('user', args.id)
  if not user then
    return refuse('not_found', 'No such user')
  end
  if args.checked_hash and args.checked_hash ~= user.password_hash then
    return refuse('conflict', 'The password was changed a moment ago; try again')
  end
  local changed = apply(user, args.values,
    {'email', 'name', 'organization_id', 'is_admin', 'is_active', 'password_hash'})
  if is_taken('user', 'email', args.texts.email, user.id) then
    return refuse('conflict', 'A user with this email already exists')
  end
  if not load('organization', user.organization_id) then
    return refuse('invalid', 'organization_id: no such organization')
  end
  if not acts_as_admin(user) and is_last_admin(before) then
    return refuse('conflict', LAST_ADMIN)
  end

  if next(changed) then
    redis.call('ZREM', at('organization-users', before.organization_id), user.id)
    put_user(user, args.texts)
    if changed.password_hash or not user.is_active then
      drop_sessions(user.id, user.is_active and args.spared_session)
    end
    if changed.password_hash then
      changed.password_hash = nil
      audit('change', 'user.password_changed', args.actor, user)
    end
    if next(changed) then
      audit('change', 'user.updated', args.actor, user, changed)
    end
  end
  announce('user', user.id, user.id)
  return load_account(user.id)
end

function ops.delete_user(args)
  local user = load('user', args.id)
  if not user then
    return refuse('not_found', 'No such user')
  end
  if is_last_admin(user) then
    return refuse('conflict', LAST_ADMIN)
  end
  drop_user(user, args.actor)
end

function ops.list_users(args)
  local index = args.organization_id and at('organization-users', args.organization_id)
  if not args.term then
    return page_of_index(index or at('users'), args, load_account)
  end
  return page_of_list(search('user', args.term, index), args, load_account)
end
