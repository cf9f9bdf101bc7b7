-- What a worker asks for. Only the holder of a job's current fence may change it.

local MOST_EXPIRED_AT_ONCE, WAKING_PAUSE = 50, 250

local function holds(id, fence) return get(id, 'status') == 'running' and get(id, 'fence') == fence end

-- Each write waits for the disk, so a lease or a presence is renewed only once a quarter of it has gone.
local function keep_up(key, member, lease)
  if (redis.call('ZSCORE', key, member) or 0) - now < 0.75 * lease then redis.call('ZADD', key, now + lease, member) end
end

local function adopt_format_1()
  for _, id in ipairs(redis.call('ZRANGE', PREFIX .. 'ready', 0, -1)) do
    if is_open(get(id, 'status')) then make_ready(id) end
    redis.call('ZREM', PREFIX .. 'ready', id)
  end
end

local function count_ready()
  local count = 0
  for _, owner in ipairs(redis.call('SMEMBERS', OWNERS)) do count = count + redis.call('ZCARD', ready(owner)) end
  return count
end

-- Of those with a job ready, the owner with the fewest running; among equals, the one served longest ago.
local function owner_in_turn()
  local owners, running = redis.call('SMEMBERS', OWNERS), {}
  if #owners < 2 then return owners[1] end
  for _, id in ipairs(redis.call('ZRANGE', LEASES, 0, -1)) do
    local owner = owner_of(id)
    running[owner] = (running[owner] or 0) + 1
  end
  local chosen, fewest, earliest
  for _, owner in ipairs(owners) do
    local count, served = running[owner] or 0, tonumber(redis.call('HGET', SERVED, owner) or 0)
    if not chosen or count < fewest or (count == fewest and served < earliest) then
      chosen, fewest, earliest = owner, count, served
    end
  end
  return chosen
end

local function next_ready()
  for owner in owner_in_turn do
    local id = redis.call('ZRANGE', ready(owner), 0, 0)[1]
    if id and is_open(get(id, 'status')) then return id end
    -- A record that Redis evicted must not block those behind it.
    make_unready(id or '', owner)
  end
end

-- Takes the ready job whose turn it is, and raises its fence. Its result will need memory, so a full store gives none.
writing('claim', 'memory', function(lease)
  adopt_format_1()
  local id = next_ready()
  if not id then return false end
  -- A parent that goes on after its children is still on the same attempt.
  local is_new_attempt = get(id, 'status') == 'queued'
  set_status(id, 'running')
  if is_new_attempt then redis.call('HINCRBY', job(id), 'attempts', 1) end
  redis.call('ZADD', LEASES, now + lease, id)
  redis.call('HSET', SERVED, owner_of(id), clock[1] * 1000000 + clock[2])
  if redis.call('HSETNX', job(id), 'started_at', now) == 1 then observe('wait', id, 'created_at') end
  return { id, redis.call('HINCRBY', job(id), 'fence', 1), get(id, 'format'), get(id, 'kind'), get(id, 'basis'),
    get(id, 'children'), get(id, 'request_id'), count_ready() + redis.call('ZCARD', LEASES) }
end)

writing('renew', nil, function(id, fence, lease, progress, search, compiling)
  if not holds(id, fence) then return 0 end
  keep_up(LEASES, id, lease)
  if compiling ~= (get(id, 'compiling') or '') then set(id, 'compiling', compiling) end
  if tonumber(progress) > tonumber(get(id, 'progress')) or search ~= (get(id, 'search') or '') then
    set(id, 'progress', math.max(progress, get(id, 'progress')), 'search', search)
    advance(get(id, 'parent'), tonumber(progress))
  end
  return 1
end)

writing('release', nil, function(id, fence)
  if holds(id, fence) then requeue(id) end
end)

-- Returns how many jobs this made ready, or -1 if the attempt is stale. Work that is done may pass the limit on memory.
writing('finish', 'disk', function(id, fence, format, status, outcome)
  if not holds(id, fence) then return -1 end
  if status == 'failed' then return conclude(id, status, outcome) end
  set(id, 'result', outcome, 'progress', 1, 'format', format)
  return conclude(id, status)
end)

-- Queues children (an ID, a kind and a request each), and parks the parent with no lease. Returns as finish does.
writing('spawn', 'disk', function(id, fence, format, memo)
  if not holds(id, fence) then return -1 end
  redis.call('ZREM', LEASES, id)
  unreserve(id)
  local ids = {}
  for first = 6, #ARGV, 3 do
    local child = ARGV[first]
    -- The nth child's turn is n after its parent's, so a job posted later does not wait for them all.
    create(child, get(id, 'turn') + #ids, 'format', format, 'kind', ARGV[first + 1], 'request', ARGV[first + 2],
      'parent', id, 'owner', owner_of(id), 'request_id', get(id, 'request_id') or '')
    make_ready(child)
    table.insert(ids, child)
  end
  set(id, 'children', table.concat(ids, ' '), 'spawned', #ids, 'pending', #ids, 'memo', memo, 'format', format)
  set(id, 'fence', fence + 1, 'search', '', 'compiling', '')
  if #ids == 0 then make_ready(id) end
  return math.max(#ids, 1)
end)

-- Some worker is compiling the shared kernels for so many milliseconds more, unless it says so again.
writing('warming', nil, function(lease) redis.call('SET', WARMING, now + lease) end)

writing('leave', nil, function(worker) redis.call('ZREM', WORKERS, worker) end)

local function take_back_leases(lease, most_losses, loss_error)
  -- After a silence the store itself may have been away, so the holders get time to renew.
  local silence, grace = now - (redis.call('GET', PREFIX .. 'reconciled_at') or 0), math.min(lease / 2, 4000)
  if math.abs(silence) > lease / 8 then redis.call('SET', PREFIX .. 'reconciled_at', now) end
  if silence > lease / 2 then
    for _, id in ipairs(redis.call('ZRANGEBYSCORE', LEASES, '-inf', now + grace)) do
      redis.call('ZADD', LEASES, now + grace, id)
    end
  end
  for _, id in ipairs(redis.call('ZRANGEBYSCORE', LEASES, '-inf', now)) do
    tally('leases_lost')
    if get(id, 'status') ~= 'running' then
      redis.call('ZREM', LEASES, id)
    elseif redis.call('HINCRBY', job(id), 'losses', 1) < tonumber(most_losses) then
      requeue(id)
    else
      conclude(id, 'failed', loss_error)
    end
  end
end

-- Notes that a worker is alive, takes back lapsed leases, and forgets jobs that ended over `retention` ago.
-- Returns how many messages the broker lacks; none while no job could be claimed.
function operations.reconcile(worker, lease, most_losses, loss_error, broker_queue, retention)
  local has_no_room = begin('memory')
  -- A worker that could not get its messages must not count as present.
  local refusal = has_no_room and begin(nil) or forbidden(OUTSIDE)
  if refusal then return refusal end
  redis.call('ZREMRANGEBYSCORE', WORKERS, '-inf', now)
  keep_up(WORKERS, worker, lease)
  adopt_format_1()
  take_back_leases(lease, most_losses, loss_error)
  if retention ~= '' then
    local expired = redis.call('ZRANGEBYSCORE', FINISHED, '-inf', now - retention, 'LIMIT', 0, MOST_EXPIRED_AT_ONCE)
    for _, id in ipairs(expired) do delete(id) end
  end
  local lacking = has_no_room and 0 or count_ready() - redis.call('LLEN', broker_queue)
  -- Most are only on their way. Were every worker to make up for them, the messages would multiply.
  if lacking <= 0 or math.abs(now - (redis.call('GET', PREFIX .. 'woken_at') or 0)) < WAKING_PAUSE then return 0 end
  redis.call('SET', PREFIX .. 'woken_at', now)
  return lacking
end
