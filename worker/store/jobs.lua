-- Every change of a job's state. ARGV[1] names the operation, and all times are the store's own.
--
--   job:ID              hash    the record, with its request and result
--   index:KIND:STATUS   zset    IDs by order of arrival; either part may be "any"
--   children:ID         zset    the IDs that ID spawned, by order of arrival
--   ready               zset    IDs that wait for nothing but a worker, by their turn
--   leases              zset    running IDs by the time their lease ends
--   waiting:ID          set     IDs that become ready when ID ends
--   workers             zset    worker names by the time they count as gone

local PREFIX = 'epifit:'
local READY, LEASES, WORKERS = PREFIX .. 'ready', PREFIX .. 'leases', PREFIX .. 'workers'

local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

local function job(id) return PREFIX .. 'job:' .. id end
local function waiting(id) return PREFIX .. 'waiting:' .. id end
local function children(id) return PREFIX .. 'children:' .. id end
local function index(kind, status) return PREFIX .. 'index:' .. kind .. ':' .. status end
local function get(id, field) return redis.call('HGET', job(id), field) end
local function is_open(status) return status == 'queued' or status == 'running' end
local function holds(id, fence) return get(id, 'status') == 'running' and get(id, 'fence') == fence end

local function list_under(id, status)
  for _, kind in ipairs({ 'any', get(id, 'kind') }) do
    redis.call('ZADD', index(kind, status), get(id, 'sequence'), id)
  end
end

local function unlist_from(id, status)
  for _, kind in ipairs({ 'any', get(id, 'kind') }) do redis.call('ZREM', index(kind, status), id) end
end

local function set_status(id, status)
  unlist_from(id, get(id, 'status'))
  list_under(id, status)
  redis.call('HSET', job(id), 'status', status)
  redis.call('HDEL', job(id), 'search')
  redis.call('ZREM', READY, id)
  redis.call('ZREM', LEASES, id)
end

local function make_ready(id) redis.call('ZADD', READY, get(id, 'turn'), id) end

local function requeue(id)
  set_status(id, 'queued')
  if not get(id, 'children') then redis.call('HSET', job(id), 'progress', 0) end
  make_ready(id)
end

local function create(id, format, kind, request, turn)
  redis.call('HSET', job(id), 'format', format, 'kind', kind, 'status', 'queued', 'request', request, 'turn', turn,
    'sequence', redis.call('INCR', PREFIX .. 'sequence'), 'created_at', now, 'progress', 0, 'attempts', 0)
  list_under(id, 'any')
  list_under(id, 'queued')
end

-- Returns 1 if this was the last child of a parked parent, which is then ready.
local function report_to(parent)
  if not parent or not is_open(get(parent, 'status')) then return 0 end
  local left = redis.call('HINCRBY', job(parent), 'pending', -1)
  redis.call('HSET', job(parent), 'progress', 0.99 * (1 - left / get(parent, 'spawned')))
  if left > 0 then return 0 end
  make_ready(parent)
  return 1
end

-- Returns how many waiting jobs became ready.
local function conclude(id, status)
  set_status(id, status)
  redis.call('HSET', job(id), 'finished_at', now)
  for _, child in ipairs(redis.call('ZRANGE', children(id), 0, -1)) do
    if is_open(get(child, 'status')) then conclude(child, 'cancelled') end
  end
  local woken = report_to(get(id, 'parent'))
  for _, waiter in ipairs(redis.call('SMEMBERS', waiting(id))) do
    if get(waiter, 'status') == 'queued' then
      make_ready(waiter)
      woken = woken + 1
    end
  end
  redis.call('DEL', waiting(id))
  redis.call('PUBLISH', PREFIX .. 'ended', id)
  return woken
end

local operations = {}

-- Returns whether the job is ready for a worker (0 while it waits for its basis), and when it was created.
function operations.submit(id, format, kind, request, basis, basis_request)
  if get(id, 'status') then return { 0, get(id, 'created_at') } end  -- sent again after a lost reply
  create(id, format, kind, request, redis.call('INCR', PREFIX .. 'turn'))
  if basis then
    redis.call('HSET', job(id), 'basis', basis, 'basis_request', basis_request)
    if is_open(get(basis, 'status')) then
      redis.call('SADD', waiting(basis), id)
      return { 0, get(id, 'created_at') }
    end
  end
  make_ready(id)
  return { 1, get(id, 'created_at') }
end

function operations.cancel(id)
  if is_open(get(id, 'status')) then conclude(id, 'cancelled') end
end

function operations.delete(id)
  if not get(id, 'status') then return 0 end
  operations.cancel(id)
  for _, child in ipairs(redis.call('ZRANGE', children(id), 0, -1)) do operations.delete(child) end
  if get(id, 'parent') then redis.call('ZREM', children(get(id, 'parent')), id) end
  unlist_from(id, get(id, 'status'))
  unlist_from(id, 'any')
  return redis.call('UNLINK', job(id))
end

function operations.workers() return redis.call('ZRANGEBYSCORE', WORKERS, now, '+inf') end

-- Takes the ready job whose turn it is, and raises its fence. Only the holder of the current fence may change it.
function operations.claim(lease)
  local id = redis.call('ZRANGE', READY, 0, 0)[1]
  if not id then return false end
  -- A parent that goes on after its children is still on the same attempt.
  if get(id, 'status') == 'queued' then redis.call('HINCRBY', job(id), 'attempts', 1) end
  set_status(id, 'running')
  redis.call('ZADD', LEASES, now + lease, id)
  redis.call('HSETNX', job(id), 'started_at', now)
  local basis = get(id, 'basis')
  return { id, redis.call('HINCRBY', job(id), 'fence', 1), get(id, 'format'), get(id, 'kind'), get(id, 'request'),
    get(id, 'basis_request'), basis and get(basis, 'status'), basis and get(basis, 'result'),
    get(id, 'children') }
end

function operations.renew(id, fence, lease, progress, search)
  if not holds(id, fence) then return 0 end
  redis.call('ZADD', LEASES, now + lease, id)
  redis.call('HSET', job(id), 'progress', math.max(progress, get(id, 'progress')), 'search', search)
  return 1
end

function operations.release(id, fence)
  if holds(id, fence) then requeue(id) end
end

-- Returns how many jobs this made ready, or -1 if the attempt is stale.
function operations.finish(id, fence, status, outcome)
  if not holds(id, fence) then return -1 end
  if status == 'succeeded' then
    redis.call('HSET', job(id), 'result', outcome, 'progress', 1)
  else
    redis.call('HSET', job(id), 'error', outcome)
  end
  return conclude(id, status)
end

-- Queues children (an ID, a kind and a request each), and parks the parent with no lease. Returns as finish does.
function operations.spawn(id, fence, format, ...)
  if not holds(id, fence) then return -1 end
  local parts, ids = { ... }, {}
  for first = 1, #parts, 3 do
    local child = parts[first]
    -- The nth child's turn is n after its parent's, so a job posted later does not wait for them all.
    create(child, format, parts[first + 1], parts[first + 2], get(id, 'turn') + #ids)
    redis.call('HSET', job(child), 'parent', id)
    redis.call('ZADD', children(id), get(child, 'sequence'), child)
    make_ready(child)
    table.insert(ids, child)
  end
  redis.call('HSET', job(id), 'children', table.concat(ids, ' '), 'spawned', #ids, 'pending', #ids)
  redis.call('HINCRBY', job(id), 'fence', 1)
  redis.call('HDEL', job(id), 'search')
  redis.call('ZREM', LEASES, id)
  return #ids
end

function operations.leave(worker) redis.call('ZREM', WORKERS, worker) end

-- Notes that a worker is alive and takes back lapsed leases. Returns how many messages the broker lacks.
function operations.reconcile(worker, lease, most_losses, loss_error, broker_queue)
  redis.call('ZREMRANGEBYSCORE', WORKERS, '-inf', now)
  redis.call('ZADD', WORKERS, now + lease, worker)
  -- After a silence the store itself may have been away, so the holders get time to renew.
  local previous = redis.call('SET', PREFIX .. 'reconciled_at', now, 'GET')
  if not previous or now - previous > lease / 2 then
    for _, id in ipairs(redis.call('ZRANGEBYSCORE', LEASES, '-inf', now + lease / 2)) do
      redis.call('ZADD', LEASES, now + lease / 2, id)
    end
  end
  for _, id in ipairs(redis.call('ZRANGEBYSCORE', LEASES, '-inf', now)) do
    if redis.call('HINCRBY', job(id), 'losses', 1) < tonumber(most_losses) then
      requeue(id)
    else
      redis.call('HSET', job(id), 'error', loss_error)
      conclude(id, 'failed')
    end
  end
  return math.max(redis.call('ZCARD', READY) - redis.call('LLEN', broker_queue), 0)
end

return operations[ARGV[1]](unpack(ARGV, 2))
