-- Datasets and collections: each is one hash, and its name is in its owner's list, by when it was made.

-- Writes nothing unless the hash's `summary` is still `replacing`. Fields and values follow, in any number.
writing('put', 'memory', function(key, listing, name, replacing)
  if (redis.call('HGET', key, 'summary') or '') ~= replacing then return 0 end
  for field = 6, #ARGV, 2 do redis.call('HSET', key, ARGV[field], ARGV[field + 1]) end
  redis.call('ZADD', listing, 'NX', clock[1] * 1000000 + clock[2], name)
  return 1
end)

writing('forget', nil, function(key, listing, name)
  redis.call('ZREM', listing, name)
  return redis.call('UNLINK', key)
end)
