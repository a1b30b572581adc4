local MEMBERS_PER_STEP = 100
local NAME_TAKEN = 'An organization with this name already exists'

local function holds_last_admin(organization)
  return loses_last_admin(function(admin) return admin.organization_id == organization.id end)
end

local function with_size(id)
  local organization = load('organization', id)
  return organization and
    {organization = organization, users = redis.call('ZCARD', at('organization-users', id))}
end

function ops.get_organization(args)
  local found = with_size(args.id)
  if not found then
    return refuse('not_found', 'No such organization')
  end
  return found
end

function ops.create_organization(args)
  local organization = args.organization
  if is_taken('organization', 'name', args.texts.name, organization.id) then
    return refuse('conflict', NAME_TAKEN)
  end
  put_organization(organization, args.texts)
  audit('change', 'organization.created', args.actor, organization)
  return with_size(organization.id)
end

function ops.update_organization(args)
  local organization = load('organization', args.id)
  if not organization then
    return refuse('not_found', 'No such organization')
  end
  local changed = apply(organization, args.values, {'name', 'is_active'})
  if changed.name and is_taken('organization', 'name', args.texts.name, organization.id) then
    return refuse('conflict', NAME_TAKEN)
  end
  if changed.is_active == false and holds_last_admin(organization) then
    return refuse('conflict', LAST_ADMIN)
  end
  if next(changed) then
    put_organization(organization, args.texts)
    audit('change', 'organization.updated', args.actor, organization, changed)
  end
  announce('organization', organization.id)
  return with_size(organization.id)
end

-- One step of a deletion; true once the organization is gone. The first step disables it, which
-- stops every member at once. The members then go in batches, so the server is never held long.
function ops.delete_organization(args)
  local organization = load('organization', args.id)
  if not organization then
    if args.resumed then
      return true
    end
    return refuse('not_found', 'No such organization')
  end
  if holds_last_admin(organization) then
    return refuse('conflict', LAST_ADMIN)
  end
  local members = at('organization-users', organization.id)
  announce('organization', organization.id)
  for _, id in ipairs(redis.call('ZRANGE', members, 0, MEMBERS_PER_STEP - 1)) do
    drop_user(load('user', id), args.actor)
  end
  if redis.call('ZCARD', members) > 0 then
    if organization.is_active then
      organization.is_active = false
      save('organization', organization.id, organization)
      audit('change', 'organization.updated', args.actor, organization, {is_active = false})
    end
    return false
  end
  index_field('organization', organization.id, 'name', nil)
  redis.call('DEL', at('organization', organization.id))
  redis.call('ZREM', at('organizations'), organization.id)
  bury('organization', organization.id)
  audit('change', 'organization.deleted', args.actor, organization)
  return true
end

function ops.list_organizations(args)
  if args.term then
    return page_of_list(search('organization', args.term), args, with_size)
  end
  return page_of_index(at('organizations'), args, with_size)
end
