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
      - {name: key, in: path, required: true, description: Up to 4 KiB. It may be empty., schema: {type: string}}
      - $ref: '#/components/parameters/transaction'
      - {name: fencingToken, in: query, description: Acts as the holder of the key's lock., schema: {type: integer, format: int64}}
    get:
      operationId: get
      summary: Reads a key, through the cache's loader if it has one
      parameters:
        - {name: quiet, in: query, description: Counts as no use of the entry., schema: {type: boolean}}
        - {name: unlocked, in: query, description: Does not wait for another owner's lock., schema: {type: boolean}}
        - {name: forUpdate, in: query, description: Takes the key's soft lock., schema: {type: boolean}}
        - {name: bypassLoader, in: query, description: A miss stays a miss., schema: {type: boolean}}
        - {name: terrace-context, in: header, description: Up to 4 KiB for the loader., schema: {type: string}}
        - $ref: '#/components/parameters/ifMatch'
        - $ref: '#/components/parameters/ifNoneMatch'
      responses:
        '200':
          description: The value.
          headers: &read
            ETag: {$ref: '#/components/headers/version'}
            terrace-value-hash: {description: 'In an Invalidation cache, in hexadecimal.', schema: {type: string}}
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
    id: {name: id, in: path, required: true, schema: {type: string}}
    transaction: {name: transaction, in: query, description: The id of the transaction that the call is in., schema: {type: string}}
    timeToLive: {name: timeToLive, in: query, description: Such as 90s. 0s is no limit., schema: {type: string}}
    timeToIdle: {name: timeToIdle, in: query, description: Such as 5m. 0s is no limit., schema: {type: string}}
    previous: {name: previous, in: query, description: Returns the value that the write found., schema: {type: boolean}}
    writer: {name: writer, in: query, description: Overrides the cache's writer.onRequest., schema: {type: string, enum: [ask, bypass]}}
    asynchronous: {name: asynchronous, in: query, description: Returns once the write is queued., schema: {type: boolean}}
    ifMatch: {name: If-Match, in: header, description: 'An ETag, or * for any entry.', schema: {type: string}}
    ifNoneMatch: {name: If-None-Match, in: header, description: '* for no entry. A get also takes ETags.', schema: {type: string}}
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
