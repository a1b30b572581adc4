local result, refusal, message = ops[ARGV[1]](cjson.decode(ARGV[2]))
return cjson.encode({result = result, refusal = refusal, message = message, changes = changes})
