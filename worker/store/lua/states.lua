-- The keys, and the changes of state that operations are made of. The files of this folder run as one script:
-- ARGV[1] names the operation, and all times are the store's own.
--
-- Redis does not undo a script that fails midway. So an operation that writes calls `begin` first, which meets every
-- refusal that a later step could meet, and what is only a courtesy (a metric, a notification) may fail by itself.
--
--   job:ID                    hash    the record, with its request and result; records.py compresses those
--   index:[OWNER:]KIND:STATUS zset    IDs by order of arrival; kind and status may be "any"
--   children:ID               zset    the IDs that ID spawned, by order of arrival
--   waiting:ID                set     IDs that become ready when ID ends
--   ready:OWNER               zset    IDs that wait for nothing but a worker, by their turn
--   ready                     zset    format 1's list for all owners, which is moved into theirs
--   owners                    set     the owners that have a job ready
--   served                    hash    when each owner last got a worker
--   reserved:OWNER            hash    for an ID, the children that it has yet to spawn
--   leases                    zset    running IDs by the time their lease ends
--   finished                  zset    IDs with no parent, by the time they ended
--   idempotency               hash    a client's key, hashed with its owner, to an ID
--   counts                    hash    jobs by status, and under "reserved" the children yet to be spawned
--   metrics                   hash    counters and histograms
--   dataset:OWNER:ID, collection:OWNER:NAME and the lists of them: see datasets.lua
--   workers                   zset    worker names by the time they count as gone
--   warming_until             string  until when some worker counts as compiling the shared kernels
--   disk_full                 string  present while the embedded store's disk has no room
--   reconciled_at, woken_at   string  when leases were last looked at, and lost messages last made up for
--   probe, written_at         string  never present; the time of a write that replicas are to confirm

local PREFIX = 'epifit:'
local LEASES, FINISHED, WORKERS = PREFIX .. 'leases', PREFIX .. 'finished', PREFIX .. 'workers'
local OWNERS, SERVED, PROBE = PREFIX .. 'owners', PREFIX .. 'served', PREFIX .. 'probe'
local IDEMPOTENCY, COUNTS, METRICS = PREFIX .. 'idempotency', PREFIX .. 'counts', PREFIX .. 'metrics'
local WARMING = PREFIX .. 'warming_until'

local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
local operations = {}

local function job(id) return PREFIX .. 'job:' .. id end
local function waiting(id) return PREFIX .. 'waiting:' .. id end
local function children(id) return PREFIX .. 'children:' .. id end
local function get(id, field) return redis.call('HGET', job(id), field) end
local function set(id, ...) redis.call('HSET', job(id), ...) end
local function is_open(status) return status == 'queued' or status == 'running' end

local function owner_of(id) return get(id, 'owner') or '' end
local function ready(owner) return PREFIX .. 'ready:' .. owner end
local function reservations(owner) return PREFIX .. 'reserved:' .. owner end
local function index(owner) return PREFIX .. 'index:' .. (owner ~= '' and owner .. ':' or '') end

local function is_disk_full() return redis.call('EXISTS', PREFIX .. 'disk_full') == 1 end

local function may_run(...)
  if not redis.acl_check_cmd then return true end
  local is_known, is_allowed = pcall(redis.acl_check_cmd, ...)
  return is_known and is_allowed
end

-- Returns an error for the first that this Redis user may not run. script.py defines `IN_SCRIPT` and `OUTSIDE`.
local function forbidden(commands)
  for _, command in ipairs(commands) do
    if not may_run(unpack(command)) then
      return redis.error_reply('NOPERM this user may not run ' .. command[1] .. ' on epifit:*, or it is renamed')
    end
  end
end

-- Returns an error if the operation must not start. Redis judges memory, the disk and its role at a script's first
-- write, and not again. These writes change nothing; a full store refuses the one, and takes the other.
local function begin(needs)
  local refusal = forbidden(IN_SCRIPT)
  if refusal then return refusal end
  if needs and is_disk_full() then return redis.error_reply('DISKFULL the disk is full') end
  local reply = redis.pcall(unpack(needs == 'memory' and { 'SET', PROBE, 1, 'XX' } or { 'DEL', PROBE }))
  return type(reply) == 'table' and reply.err and reply or nil
end

-- Declares an operation that writes. It `needs` 'memory' (and the disk), only the 'disk', or neither.
local function writing(name, needs, operation)
  operations[name] = function(...) return begin(needs) or operation(...) end
end

local function tally(name, amount) redis.pcall('HINCRBY', METRICS, name, amount or 1) end

-- Bucket n of a histogram holds times up to 4^n milliseconds.
local function observe(histogram, id, since)
  local elapsed, name = math.max(now - (tonumber(get(id, since)) or now), 0), histogram .. ':' .. get(id, 'kind')
  local bucket = 0
  while 4 ^ bucket < elapsed do bucket = bucket + 1 end
  tally(name .. ':' .. bucket)
  tally(name .. ':sum', elapsed)
end

-- Adds the job to the lists of a status (change 1), or takes it from them (-1).
local function list(id, status, change)
  local kind, owner, sequence = unpack(redis.call('HMGET', job(id), 'kind', 'owner', 'sequence'))
  local prefix = index(owner or '')
  for _, key in ipairs({ prefix .. 'any:' .. status, prefix .. kind .. ':' .. status }) do
    if change > 0 then redis.call('ZADD', key, sequence, id) else redis.call('ZREM', key, id) end
  end
  redis.call('HINCRBY', COUNTS, status, change)
end

local function make_ready(id)
  local owner = owner_of(id)
  redis.call('ZADD', ready(owner), get(id, 'turn'), id)
  redis.call('SADD', OWNERS, owner)
end

local function make_unready(id, owner)
  redis.call('ZREM', ready(owner), id)
  if redis.call('ZCARD', ready(owner)) == 0 then redis.call('SREM', OWNERS, owner) end
end

local function set_status(id, status)
  list(id, get(id, 'status'), -1)
  list(id, status, 1)
  set(id, 'status', status)
  redis.call('HDEL', job(id), 'search', 'compiling')
  make_unready(id, owner_of(id))
  redis.call('ZREM', LEASES, id)
end

-- Returns 1 if the job is ready, and 0 if it must wait for its basis.
local function enqueue(id)
  local basis = get(id, 'basis')
  if basis and is_open(get(basis, 'status')) then
    redis.call('SADD', waiting(basis), id)
    return 0
  end
  make_ready(id)
  return 1
end

local function requeue(id)
  set_status(id, 'queued')
  if not get(id, 'children') then set(id, 'progress', 0) end
  make_ready(id)
end

-- Enters a record that has been written into every list.
local function register(id, turn)
  local sequence = redis.call('INCR', PREFIX .. 'sequence')
  set(id, 'sequence', sequence, 'turn', turn or redis.call('INCR', PREFIX .. 'turn'))
  list(id, 'any', 1)
  list(id, get(id, 'status'), 1)
  local parent, key, reserved = unpack(redis.call('HMGET', job(id), 'parent', 'key', 'reserved'))
  if parent then redis.call('ZADD', children(parent), sequence, id) end
  if key then redis.call('HSETNX', IDEMPOTENCY, key, id) end
  if reserved then
    redis.call('HINCRBY', COUNTS, 'reserved', reserved)
    redis.call('HSET', reservations(owner_of(id)), id, reserved)
  end
end

local function create(id, turn, ...)
  set(id, 'status', 'queued', 'created_at', now, 'progress', 0, 'attempts', 0, ...)
  register(id, turn)
end

local function unreserve(id)
  local reserved = get(id, 'reserved')
  if reserved then
    redis.call('HINCRBY', COUNTS, 'reserved', 0 - reserved)
    redis.call('HDEL', job(id), 'reserved')
    redis.call('HDEL', reservations(owner_of(id)), id)
  end
end

-- The children that have ended count, and so does this `share` of one that runs.
local function advance(parent, share)
  if not parent or not is_open(get(parent, 'status')) then return end
  local done = 0.99 * (1 - (get(parent, 'pending') - share) / get(parent, 'spawned'))
  set(parent, 'progress', math.max(done, get(parent, 'progress')))
end

-- Returns 1 if this was the last child of a parked parent, which is then ready.
local function report_to(parent)
  if not parent or not is_open(get(parent, 'status')) then return 0 end
  local left = redis.call('HINCRBY', job(parent), 'pending', -1)
  advance(parent, 0)
  if left > 0 then return 0 end
  make_ready(parent)
  return 1
end

-- Ends a job, with its error if it failed. Returns how many waiting jobs became ready.
local function conclude(id, status, failure)
  set_status(id, status)
  set(id, 'finished_at', now)
  unreserve(id)
  tally('ended:' .. get(id, 'kind') .. ':' .. status)
  if get(id, 'started_at') then observe('duration', id, 'started_at') end
  if failure then
    set(id, 'error', failure)
    tally('failures:' .. get(id, 'kind') .. ':' .. (string.match(failure, '"code":"([%w_]+)"') or 'unknown'))
  end
  if not get(id, 'parent') then redis.call('ZADD', FINISHED, now, id) end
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
  redis.pcall('PUBLISH', PREFIX .. 'ended', id)
  return woken
end
