-- What a worker asks for. Only the holder of a job's current fence may change it.

local MOST_EXPIRED_AT_ONCE = 50

local function holds(id, fence) return get(id, 'status') == 'running' and get(id, 'fence') == fence end

-- Takes the ready job whose turn it is, and raises its fence.
function operations.claim(lease)
  local id = redis.call('ZRANGE', READY, 0, 0)[1]
  if not id then return false end
  -- A parent that goes on after its children is still on the same attempt.
  local is_new_attempt = get(id, 'status') == 'queued'
  set_status(id, 'running')
  if is_new_attempt then redis.call('HINCRBY', job(id), 'attempts', 1) end
  redis.call('ZADD', LEASES, now + lease, id)
  if redis.call('HSETNX', job(id), 'started_at', now) == 1 then observe('wait', id, 'created_at') end
  local basis = get(id, 'basis')
  return { id, redis.call('HINCRBY', job(id), 'fence', 1), get(id, 'format'), get(id, 'kind'), get(id, 'request'),
    get(id, 'basis_request'), basis and get(basis, 'status'), basis and get(basis, 'result'),
    get(id, 'children'), get(id, 'request_id'), get(id, 'memo'),
    redis.call('ZCARD', READY) + redis.call('ZCARD', LEASES) }
end

function operations.renew(id, fence, lease, progress, search)
  if not holds(id, fence) then return 0 end
  -- Removing comes first, so that a full store still renews.
  redis.call('ZREM', LEASES, id)
  redis.call('ZADD', LEASES, now + lease, id)
  set(id, 'progress', math.max(progress, get(id, 'progress')), 'search', search)
  return 1
end

function operations.release(id, fence)
  if holds(id, fence) then requeue(id) end
end

-- Returns how many jobs this made ready, or -1 if the attempt is stale.
function operations.finish(id, fence, status, outcome)
  if not holds(id, fence) then return -1 end
  if status == 'failed' then return conclude(id, status, outcome) end
  local woken = conclude(id, status)
  set(id, 'result', outcome, 'progress', 1)
  return woken
end

-- Queues children (an ID, a kind and a request each), and parks the parent with no lease. Returns as finish does.
function operations.spawn(id, fence, format, memo, ...)
  if not holds(id, fence) then return -1 end
  redis.call('ZREM', LEASES, id)
  unreserve(id)
  local parts, ids = { ... }, {}
  for first = 1, #parts, 3 do
    local child = parts[first]
    -- The nth child's turn is n after its parent's, so a job posted later does not wait for them all.
    create(child, get(id, 'turn') + #ids, 'format', format, 'kind', parts[first + 1], 'request', parts[first + 2],
      'parent', id, 'owner', get(id, 'owner') or '', 'request_id', get(id, 'request_id') or '')
    make_ready(child)
    table.insert(ids, child)
  end
  set(id, 'children', table.concat(ids, ' '), 'spawned', #ids, 'pending', #ids, 'memo', memo)
  set(id, 'fence', fence + 1, 'search', '')
  return #ids
end

function operations.leave(worker) redis.call('ZREM', WORKERS, worker) end

-- Notes that a worker is alive, takes back lapsed leases, and forgets jobs that ended over `retention` ago.
-- Returns how many messages the broker lacks.
function operations.reconcile(worker, lease, most_losses, loss_error, broker_queue, retention)
  redis.call('ZREMRANGEBYSCORE', WORKERS, '-inf', now)
  redis.call('ZADD', WORKERS, now + lease, worker)
  -- After a silence the store itself may have been away, so the holders get time to renew.
  local previous, grace = redis.call('SET', PREFIX .. 'reconciled_at', now, 'GET'), math.min(lease / 2, 4000)
  if not previous or now - previous > lease / 2 then
    for _, id in ipairs(redis.call('ZRANGEBYSCORE', LEASES, '-inf', now + grace)) do
      redis.call('ZADD', LEASES, now + grace, id)
    end
  end
  for _, id in ipairs(redis.call('ZRANGEBYSCORE', LEASES, '-inf', now)) do
    tally('leases_lost')
    if redis.call('HINCRBY', job(id), 'losses', 1) < tonumber(most_losses) then
      requeue(id)
    else
      conclude(id, 'failed', loss_error)
    end
  end
  if retention ~= '' then
    local expired = redis.call('ZRANGEBYSCORE', FINISHED, '-inf', now - retention, 'LIMIT', 0, MOST_EXPIRED_AT_ONCE)
    for _, id in ipairs(expired) do operations.delete(id) end
  end
  return math.max(redis.call('ZCARD', READY) - redis.call('LLEN', broker_queue), 0)
end
