-- What the API asks for.

local function places_taken(owner, enough)
  local taken = redis.call('ZCARD', index(owner) .. 'any:queued')
  if taken >= enough then return taken end
  for _, count in ipairs(redis.call('HVALS', reservations(owner))) do taken = taken + count end
  return taken
end

-- Half the queue's places are kept for the `owners` in equal parts, and the rest go to whoever comes. An owner with
-- nothing queued may take any that are free, so that no batch within the limit is refused for good.
local function has_places(owner, wanted, most, owners)
  local queued, promised = unpack(redis.call('HMGET', COUNTS, 'queued', 'reserved'))
  local free = most - (queued or 0) - (promised or 0) - wanted
  if free < 0 or free >= most / 2 then return free >= 0 end
  owners = cjson.decode(owners)
  local kept = math.max(math.floor(most / 2 / math.max(#owners, 1)), 1)
  local own = places_taken(owner, kept)
  if own == 0 or own + wanted <= kept then return true end
  for _, other in ipairs(owners) do
    if other ~= owner then free = free - math.max(kept - places_taken(other, kept), 0) end
  end
  return free >= 0
end

-- The other arguments are the record's fields and values. Returns what happened, a job's ID and its `created_at`.
function operations.submit(id, owner, key, reserved, most_queued, owners, ...)
  -- A command sent again after a lost reply finds its own job.
  local earlier = get(id, 'status') and id or redis.call('HGET', IDEMPOTENCY, key)
  if earlier and get(earlier, 'status') then return { 'repeated', earlier, false } end
  local refusal = begin('memory')
  if refusal then return refusal end
  if not has_places(owner, math.max(reserved, 1), tonumber(most_queued), owners) then return { 'full', false, false } end
  if earlier then redis.call('HDEL', IDEMPOTENCY, key) end
  create(id, nil, ...)
  return { enqueue(id) == 1 and 'ready' or 'waiting', id, get(id, 'created_at') }
end

function operations.earlier(key, former_key)
  return redis.call('HGET', IDEMPOTENCY, key) or redis.call('HGET', IDEMPOTENCY, former_key)
end

-- `fields` and `ids` are JSON arrays.
function operations.read(fields, ids)
  local records, names = {}, cjson.decode(fields)
  for place, id in ipairs(cjson.decode(ids)) do records[place] = redis.call('HMGET', job(id), unpack(names)) end
  return records
end

-- A hash's fields, or only their size if that is over `most`, so that the caller can allow the time to fetch them.
function operations.fields(key, most, ...)
  local size = 0
  for _, name in ipairs({ ... }) do size = size + redis.call('HSTRLEN', key, name) end
  return size > tonumber(most) and size or redis.call('HMGET', key, ...)
end

local function cancel(id) return is_open(get(id, 'status')) and conclude(id, 'cancelled') or 0 end

local function delete(id)
  local woken = cancel(id)
  redis.call('ZREM', FINISHED, id)
  if not get(id, 'status') then return 0 end
  list(id, get(id, 'status'), -1)
  list(id, 'any', -1)
  for _, child in ipairs(redis.call('ZRANGE', children(id), 0, -1)) do delete(child) end
  local parent, key = get(id, 'parent'), get(id, 'key')
  if parent then redis.call('ZREM', children(parent), id) end
  if key and redis.call('HGET', IDEMPOTENCY, key) == id then redis.call('HDEL', IDEMPOTENCY, key) end
  redis.call('UNLINK', job(id))
  return woken
end

writing('cancel', nil, cancel)
writing('delete', nil, delete)

function operations.workers() return redis.call('ZRANGEBYSCORE', WORKERS, now, '+inf') end

operations.may_run = may_run

-- Fails as a post would. Returns how many workers there are, and 1 if some are warming up.
writing('ready', 'memory', function()
  return forbidden(OUTSIDE) or { #operations.workers(), now < tonumber(redis.call('GET', WARMING) or 0) and 1 or 0 }
end)

-- A write that even a full store takes. A replica that has it has all that came before.
writing('mark', nil, function() return redis.call('SET', PREFIX .. 'written_at', now) end)

writing('disk_full', nil, function(is_full)
  if is_full == '1' then return redis.call('SET', PREFIX .. 'disk_full', now) end
  return redis.call('DEL', PREFIX .. 'disk_full')
end)

-- Puts back a record from a backup, unless its ID is taken. A parent comes after its children. Returns 1 if it did.
writing('restore', 'memory', function(id, ...)
  if get(id, 'status') then return 0 end
  set(id, ...)
  local parent = get(id, 'parent')
  -- A parent that is still waiting has counted its deleted child as ended.
  if parent and is_open(get(parent, 'status')) then return redis.call('UNLINK', job(id)) * 0 end
  local spawned = get(id, 'children')
  if get(id, 'status') == 'running' and not spawned then set(id, 'status', 'queued', 'progress', 0) end
  redis.call('HINCRBY', job(id), 'fence', 1)
  register(id, parent and (redis.call('GET', PREFIX .. 'turn') or 0) + redis.call('ZCARD', children(parent)))
  if not is_open(get(id, 'status')) then
    if not get(id, 'parent') then redis.call('ZADD', FINISHED, get(id, 'finished_at'), id) end
    return 1
  end
  local pending = 0
  for child in string.gmatch(spawned or '', '%S+') do
    if is_open(get(child, 'status')) then pending = pending + 1 end
  end
  if spawned then set(id, 'pending', pending) end
  if pending == 0 then enqueue(id) end
  return 1
end)
