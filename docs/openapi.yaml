openapi: 3.1.0
info:
  title: Terrace
  version: v1
  description: The HTTP API of the sidecar. Keys and values are any bytes. A 404 is always a miss.
  license: {name: Apache-2.0, identifier: Apache-2.0}
servers:
  - url: http://127.0.0.1:7421

paths:
  /v1/caches/{cache}/entries/{key}:
    parameters:
      - $ref: '#/components/parameters/cache'
      - $ref: '#/components/parameters/key'
      - $ref: '#/components/parameters/transaction'
      - $ref: '#/components/parameters/fencingToken'
    get:
      operationId: get
      summary: Reads a key, through the cache's loader if it has one
      parameters:
        - {name: quiet, in: query, description: Counts as no use of the entry., schema: {type: boolean}}
        - {name: unlocked, in: query, description: Does not wait for another owner's lock., schema: {type: boolean}}
        - {name: forUpdate, in: query, description: Takes the key's soft lock., schema: {type: boolean}}
        - {name: bypassLoader, in: query, description: A miss stays a miss., schema: {type: boolean}}
        - {name: lifetimes, in: query, description: Also returns the entry's lifetimes., schema: {type: boolean}}
        - {name: terrace-context, in: header, description: Up to 4 KiB for the loader., schema: {type: string}}
        - $ref: '#/components/parameters/ifMatch'
        - $ref: '#/components/parameters/ifNoneMatch'
      responses:
        '200':
          description: The value.
          headers: &read
            ETag: {$ref: '#/components/headers/version'}
            terrace-value-hash: {description: 'In an Invalidation cache, in hexadecimal.', schema: {type: string}}
            terrace-time-to-live: {description: 'With `lifetimes`, the seconds that are left. 0 is no limit.', schema: {type: number}}
            terrace-time-to-idle: {description: 'With `lifetimes`, the seconds that were set. 0 is no limit.', schema: {type: number}}
            terrace-degraded: {$ref: '#/components/headers/degraded'}
          content: &bytes {application/octet-stream: {}}
        '304': {description: The entry has the version in If-None-Match.}
        '404': {description: A miss., headers: *read}
        '412': {description: The entry does not have the version in If-Match.}
        default: {$ref: '#/components/responses/error'}
    put:
      operationId: put
      summary: Writes a key
      parameters:
        - $ref: '#/components/parameters/timeToLive'
        - $ref: '#/components/parameters/timeToIdle'
        - $ref: '#/components/parameters/previous'
        - $ref: '#/components/parameters/writer'
        - $ref: '#/components/parameters/asynchronous'
        - {name: hashOnly, in: query, description: 'In an Invalidation cache, the body is only a hash.', schema: {type: boolean}}
        - {name: terrace-groups, in: header, description: Percent-encoded names with commas between., schema: {type: string}}
        - $ref: '#/components/parameters/ifMatch'
        - $ref: '#/components/parameters/ifNoneMatch'
      requestBody: {description: Up to 8 MiB., content: *bytes}
      responses:
        '200': {$ref: '#/components/responses/previous'}
        '202': {$ref: '#/components/responses/queued'}
        '204': {$ref: '#/components/responses/written'}
        '412': {$ref: '#/components/responses/conditionFailed'}
        default: {$ref: '#/components/responses/error'}
    delete:
      operationId: remove
      summary: Removes a key
      parameters:
        - $ref: '#/components/parameters/previous'
        - $ref: '#/components/parameters/writer'
        - $ref: '#/components/parameters/asynchronous'
        - $ref: '#/components/parameters/ifMatch'
        - $ref: '#/components/parameters/ifNoneMatch'
      responses:
        '200': {$ref: '#/components/responses/previous'}
        '202': {$ref: '#/components/responses/queued'}
        '204': {$ref: '#/components/responses/written'}
        '404': {description: The cache had no entry. Its writer is told all the same.}
        '412': {$ref: '#/components/responses/conditionFailed'}
        default: {$ref: '#/components/responses/error'}
    post:
      operationId: increment
      summary: Adds to a counter
      parameters:
        - {name: increment, in: query, required: true, schema: {type: integer, format: int64}}
        - $ref: '#/components/parameters/timeToLive'
        - $ref: '#/components/parameters/timeToIdle'
        - $ref: '#/components/parameters/writer'
      responses:
        '200':
          description: The new count, in decimal.
          headers: {ETag: {$ref: '#/components/headers/version'}}
          content: *bytes
        default: {$ref: '#/components/responses/error'}

  /v1/caches/{cache}/expiry/{key}:
    parameters: [{$ref: '#/components/parameters/cache'}, {$ref: '#/components/parameters/key'}]
    post:
      operationId: setExpiry
      summary: Gives an entry new lifetimes, counted from now
      parameters: [{$ref: '#/components/parameters/timeToLive'}, {$ref: '#/components/parameters/timeToIdle'}, {$ref: '#/components/parameters/fencingToken'}]
      responses:
        '204': {$ref: '#/components/responses/written'}
        '404': {description: There is no entry.}
        default: {$ref: '#/components/responses/error'}

  /v1/caches/{cache}/get-many:
    parameters: [{$ref: '#/components/parameters/cache'}, {$ref: '#/components/parameters/transaction'}]
    post:
      operationId: getMany
      summary: Reads many keys
      requestBody:
        description: Up to 8 MiB and 10,000 keys.
        content:
          application/json:
            schema: {type: object, properties: {keys: {type: array, items: {$ref: '#/components/schemas/key'}}}}
      responses:
        '200':
          description: One result for each key, in their order. A miss has no value.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/results'}
        default: {$ref: '#/components/responses/error'}

  /v1/caches/{cache}/put-many:
    parameters: [{$ref: '#/components/parameters/cache'}, {$ref: '#/components/parameters/transaction'}]
    post:
      operationId: putMany
      summary: Writes many keys
      requestBody:
        description: Up to 8 MiB and 10,000 keys.
        content:
          application/json:
            schema: {type: object, properties: {entries: {type: array, items: {$ref: '#/components/schemas/newEntry'}}}}
      responses:
        '200':
          description: One result for each entry, in their order.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/results'}
        default: {$ref: '#/components/responses/error'}

  /v1/caches/{cache}/keys:
    parameters: [{$ref: '#/components/parameters/cache'}, {$ref: '#/components/parameters/prefix'}, {$ref: '#/components/parameters/match'}, {$ref: '#/components/parameters/pageToken'}, {$ref: '#/components/parameters/transaction'}]
    get:
      operationId: listKeys
      summary: Lists a page of the keys that match
      responses:
        '200':
          description: A page may be empty. Only the last has no nextPageToken.
          content:
            application/json:
              schema: {type: object, properties: {keys: {type: array, items: {$ref: '#/components/schemas/key'}}, nextPageToken: {type: string}, progress: {type: number}}}
        default: {$ref: '#/components/responses/error'}
    delete:
      operationId: removeMatching
      summary: Removes the entries of such a page. It needs a prefix or a glob.
      responses:
        '200':
          description: Repeat the request with nextPageToken until there is none.
          content:
            application/json:
              schema: {type: object, properties: {removed: {type: integer, format: int64}, nextPageToken: {type: string}, progress: {type: number}}}
        default: {$ref: '#/components/responses/error'}

  /v1/caches/{cache}/size:
    parameters: [{$ref: '#/components/parameters/cache'}, {$ref: '#/components/parameters/transaction'}]
    get:
      operationId: size
      summary: Counts the entries
      responses:
        '200':
          description: The count.
          content:
            application/json:
              schema: {type: object, properties: {entries: {type: integer, format: int64}}}
        default: {$ref: '#/components/responses/error'}

  /v1/caches/{cache}/clear:
    parameters: [{$ref: '#/components/parameters/cache'}, {$ref: '#/components/parameters/transaction'}]
    post:
      operationId: clear
      summary: Removes every entry
      responses:
        '200':
          description: False only if the nonstop behaviour has answered.
          content:
            application/json:
              schema: {type: object, properties: {cleared: {type: boolean}}}
        default: {$ref: '#/components/responses/error'}

  /v1/caches/{cache}/inspection/{key}:
    parameters: [{$ref: '#/components/parameters/cache'}, {$ref: '#/components/parameters/key'}]
    get:
      operationId: inspect
      summary: Describes a key's entry and lock, or tells why it has no entry
      responses:
        '200':
          description: It has `entry` or `absence`. Times are in seconds, and null is none.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/inspected'}
        default: {$ref: '#/components/responses/error'}

  /v1/hot-keys:
    get:
      operationId: hotKeys
      summary: Lists the keys that stand out
      parameters:
        - {name: cache, in: query, description: 'Only of this cache.', schema: {type: string}}
        - {name: limit, in: query, description: 'The most keys in a list: 10 by default, and up to 100.', schema: {type: integer}}
      responses:
        '200':
          description: Each list begins with the highest. Keys are cut at 256 bytes.
          content:
            application/json:
              schema: {type: object, properties: {mostRead: {$ref: '#/components/schemas/hotKeys'}, mostWritten: {$ref: '#/components/schemas/hotKeys'}, mostInvalidated: {$ref: '#/components/schemas/hotKeys'}, largest: {type: array, items: {type: object, properties: {cache: {type: string}, key: {$ref: '#/components/schemas/key'}, valueBytes: {type: integer, format: int64}}}}}}
        default: {$ref: '#/components/responses/error'}

  /v1/caches/{cache}/locks/{key}:
    parameters: [{$ref: '#/components/parameters/cache'}, {$ref: '#/components/parameters/key'}]
    post:
      operationId: acquireLock
      summary: Takes a key's lock
      parameters:
        - {name: read, in: query, description: 'Takes the read lock.', schema: {type: boolean}}
        - {name: wait, in: query, description: 'Such as 10s. By default it takes only a free lock.', schema: {type: string}}
        - {name: lease, in: query, description: 'From 1s to the lockLease of the cluster, which is the default.', schema: {type: string}}
        - {name: owner, in: query, description: 'An owner can take a lock that it holds again.', schema: {type: string}}
      responses:
        '200':
          description: It is held.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/held'}
        '423': {description: Another owner had it for the whole wait.}
        default: {$ref: '#/components/responses/error'}

  /v1/locks/{id}/renew:
    parameters: [{$ref: '#/components/parameters/id'}]
    post:
      operationId: renewLock
      summary: Restarts a lock's lease
      responses:
        '200':
          description: It is still held.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/held'}
        '409': {description: The lock is lost.}
        default: {$ref: '#/components/responses/error'}

  /v1/locks/{id}:
    parameters: [{$ref: '#/components/parameters/id'}]
    delete:
      operationId: releaseLock
      summary: Releases a lock
      responses:
        '204': {description: Done.}
        '409': {description: 'The lock was lost, or released before.'}
        default: {$ref: '#/components/responses/error'}

  /v1/caches:
    get:
      operationId: listCaches
      summary: Lists the caches
      responses:
        '200':
          description: All of them.
          content:
            application/json:
              schema: {type: object, properties: {caches: {type: array, items: {type: object, properties: {name: {type: string}, fromTemplate: {type: boolean}}}}}}
        default: {$ref: '#/components/responses/error'}

  /v1/caches/{cache}:
    parameters: [{$ref: '#/components/parameters/cache'}]
    put:
      operationId: createCache
      summary: Makes a cache from the cacheTemplate
      responses:
        '201': {description: It is made.}
        '204': {description: It was there before.}
        default: {$ref: '#/components/responses/error'}
    delete:
      operationId: destroyCache
      summary: Deletes such a cache, with its entries
      responses:
        '200':
          description: False if there was none.
          content:
            application/json:
              schema: {type: object, properties: {destroyed: {type: boolean}}}
        default: {$ref: '#/components/responses/error'}

  /v1/caches/{cache}/groups/{group}:
    delete:
      operationId: removeGroup
      summary: Removes the entries of a group
      parameters:
        - $ref: '#/components/parameters/cache'
        - {name: group, in: path, required: true, schema: {type: string}}
        - $ref: '#/components/parameters/transaction'
      responses:
        '200':
          description: How many there were.
          headers: {terrace-degraded: {$ref: '#/components/headers/degraded'}}
          content: {application/json: {schema: {type: object, required: [removed], properties: {removed: {type: integer}}}}}
        default: {$ref: '#/components/responses/error'}

  /v1/caches/{cache}/watch:
    get:
      operationId: watch
      summary: Reports changes as server-sent events
      parameters:
        - $ref: '#/components/parameters/cache'
        - {name: key, in: query, description: Only this key., schema: {type: string}}
        - {name: prefix, in: query, description: Only the keys that start with this., schema: {type: string}}
        - {name: values, in: query, schema: {type: boolean}}
        - {name: oldValues, in: query, schema: {type: boolean}}
      responses:
        '200':
          description: >-
            Events named ready, created, updated, removed, expired, evicted, cleared, gap, interrupted, resumed and
            failed. The data is JSON with those of key (percent-encoded), version, oldVersion, value and oldValue (in
            base64) that apply. That of failed, which is the last, has code and message.
          content: {text/event-stream: {}}
        default: {$ref: '#/components/responses/error'}

  /v1/flush:
    post:
      operationId: flush
      summary: Waits for the asynchronous writes that this sidecar has queued
      responses:
        '200':
          description: How many have failed since the sidecar started.
          content: {application/json: {schema: {type: object, required: [failed], properties: {failed: {type: integer}}}}}

  /v1/transactions:
    post:
      operationId: begin
      summary: Begins a local transaction
      parameters:
        - {name: timeout, in: query, description: 'Such as 30s, and at most 1h.', schema: {type: string}}
      responses:
        '200': {description: Its id., content: {text/plain: {}}}
        default: {$ref: '#/components/responses/error'}

  /v1/transactions/{id}:
    get:
      operationId: getOutcome
      summary: Tells how a transaction has ended
      parameters: [$ref: '#/components/parameters/id']
      responses:
        '200':
          description: Its outcome.
          content: {text/plain: {schema: {type: string, enum: [PENDING, COMMITTED, ROLLED_BACK, HEURISTIC, FORGOTTEN]}}}
        default: {$ref: '#/components/responses/error'}

  /v1/transactions/{id}/commit:
    post:
      operationId: commit
      summary: Commits a transaction
      parameters: [$ref: '#/components/parameters/id']
      responses:
        '204': {description: It has committed.}
        default: {$ref: '#/components/responses/error'}

  /v1/transactions/{id}/rollback:
    post:
      operationId: rollback
      summary: Rolls a transaction back
      parameters: [$ref: '#/components/parameters/id']
      responses:
        '204': {description: It is rolled back.}
        default: {$ref: '#/components/responses/error'}

components:
  parameters:
    cache: {name: cache, in: path, required: true, schema: {type: string}}
    key: {name: key, in: path, required: true, description: Up to 4 KiB. It may be empty., schema: {type: string}}
    fencingToken: {name: fencingToken, in: query, description: Acts as the holder of the key's lock., schema: {type: integer, format: int64}}
    prefix: {name: prefix, in: query, description: Only the keys that begin with this., schema: {type: string}}
    match: {name: match, in: query, description: 'Only the keys that match this glob, which may have *, ?, [a-c] and [^a-c].', schema: {type: string}}
    pageToken: {name: pageToken, in: query, description: The nextPageToken of the page before., schema: {type: string}}
    id: {name: id, in: path, required: true, schema: {type: string}}
    transaction: {name: transaction, in: query, description: The id of the transaction that the call is in., schema: {type: string}}
    timeToLive: {name: timeToLive, in: query, description: Such as 90s. 0s is no limit., schema: {type: string}}
    timeToIdle: {name: timeToIdle, in: query, description: Such as 5m. 0s is no limit., schema: {type: string}}
    previous: {name: previous, in: query, description: Returns the value that the write found., schema: {type: boolean}}
    writer: {name: writer, in: query, description: Overrides the cache's writer.onRequest., schema: {type: string, enum: [ask, bypass]}}
    asynchronous: {name: asynchronous, in: query, description: Returns once the write is queued., schema: {type: boolean}}
    ifMatch: {name: If-Match, in: header, description: 'An ETag, or * for any entry.', schema: {type: string}}
    ifNoneMatch: {name: If-None-Match, in: header, description: '* for no entry. A get also takes ETags.', schema: {type: string}}
  schemas:
    key: {type: string, description: Percent-encoded.}
    value: {type: string, contentEncoding: base64}
    newEntry: {type: object, properties: {key: {$ref: '#/components/schemas/key'}, value: {$ref: '#/components/schemas/value'}, timeToLive: {type: string}, timeToIdle: {type: string}, groups: {type: array, items: {type: string}}}}
    results: {type: object, properties: {results: {type: array, items: {type: object, properties: {key: {$ref: '#/components/schemas/key'}, value: {$ref: '#/components/schemas/value'}, version: {type: [string, 'null']}, degraded: {type: boolean}, error: {type: object, properties: {code: {type: string}, message: {type: string}}}}}}}}
    held: {type: object, properties: {id: {type: string}, fencingToken: {type: string}, validFor: {type: number, description: In seconds.}}}
    hotKeys: {type: array, items: {type: object, properties: {cache: {type: string}, key: {$ref: '#/components/schemas/key'}, perSecond: {type: number}}}}
    inspected:
      type: object
      properties:
        stripe: {type: integer}
        entry: {type: object, properties: {valueBytes: {type: integer, format: int64}, version: {type: string}, timeToLive: {type: [number, 'null']}, timeToIdle: {type: [number, 'null']}, expiresIn: {type: [number, 'null']}, groups: {type: array, items: {type: string}}, onDisk: {type: boolean}}}
        absence: {type: object, properties: {cause: {enum: [expired, evicted, removed, cleared, lost, unknown]}, ago: {type: [number, 'null']}, clearedAgo: {type: [number, 'null']}, lostAgo: {type: [number, 'null']}}}
        lock: {type: object, properties: {write: {type: boolean}, holders: {type: integer, format: int64}, waiters: {type: integer, format: int64}, fencingToken: {type: string}, heldHere: {type: boolean}}}
        softLocked: {type: boolean}
  headers:
    version: {description: The entry's version in quotes., schema: {type: string}}
    degraded: {description: The nonstop behaviour gave this answer., schema: {type: boolean}}
  responses:
    written:
      description: Done.
      headers:
        ETag: {$ref: '#/components/headers/version'}
        terrace-degraded: {$ref: '#/components/headers/degraded'}
    previous:
      description: Done. The body is the previous value.
      headers: {ETag: {$ref: '#/components/headers/version'}, terrace-previous: {$ref: '#/components/headers/version'}}
      content: *bytes
    queued:
      description: The write is queued.
      headers: {terrace-write-id: {description: Its id among the failed writes., schema: {type: integer, format: int64}}}
    conditionFailed:
      description: The condition does not hold. With `previous`, the body is the value that was in the way.
      headers: {terrace-previous: {$ref: '#/components/headers/version'}}
      content: *bytes
    error:
      description: The body names the cause. With every code but OUTCOME_UNKNOWN, a write was not applied.
      headers: {terrace-error: {description: 'The code, such as UNKNOWN_CACHE.', schema: {type: string}}}
      content: {text/plain: {}}
