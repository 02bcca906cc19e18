package dev.terrace.client;

import dev.terrace.client.Sidecar.Access;
import dev.terrace.v1.BulkResponse;
import dev.terrace.v1.ErrorCode;
import dev.terrace.v1.KeyResult;
import io.grpc.MethodDescriptor;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.function.Function;

/** Sends one cache's requests in the thread's transaction, and tells that transaction of their failures. */
record CacheCalls(Sidecar sidecar, Scopes scopes, String cache) {
    /** The request is made from the transaction's id. */
    <Q, R> R send(Access access, MethodDescriptor<Q, R> method, Function<String, Q> request) {
        return send(scopes.of(cache), access, method, request);
    }

    /** Returns a result for each of the keys, in their order. */
    <Q> List<KeyResult> sendBulk(
            Access access, MethodDescriptor<Q, BulkResponse> method, List<?> keys, Function<String, Q> request) {
        Scope scope = scopes.of(cache);
        List<KeyResult> results = send(scope, access, method, request).getResultsList();
        var failures = new LinkedHashMap<Object, TerraceException>();
        for (int i = 0; i < results.size(); i++) {
            if (results.get(i).hasError()) {
                var error = results.get(i).getError();
                TerraceException failure = TerraceException.of(error.getCode(), error.getMessage(), null);
                report(scope, access, failure);
                if (endsTransaction(failure) || concernsMode(failure)) {
                    throw scope.explain(failure);
                }
                failures.put(keys.get(i), failure);
            }
        }
        if (!failures.isEmpty()) {
            throw new BulkException(failures, failures.values().iterator().next());
        }
        return results;
    }

    private <Q, R> R send(Scope scope, Access access, MethodDescriptor<Q, R> method, Function<String, Q> request) {
        try {
            return sidecar.call(access, method, request.apply(scope.id()));
        } catch (TerraceException e) {
            report(scope, access, e);
            throw scope.explain(e);
        }
    }

    private void report(Scope scope, Access access, TerraceException failure) {
        boolean writeInDoubt = failure instanceof OutcomeUnknownException
                || access == Access.WRITE && failure instanceof CallInterruptedException;
        if (writeInDoubt || endsTransaction(failure)) {
            scope.preventCommit(failure);
        }
        if (concernsMode(failure)) {
            scopes.forgetMode(cache);
        }
    }

    private static boolean endsTransaction(TerraceException failure) {
        return failure instanceof TransactionRolledBackException
                || failure.code() == ErrorCode.ERROR_CODE_TRANSACTION_ENDED;
    }

    private static boolean concernsMode(TerraceException failure) {
        return failure instanceof TransactionRequiredException
                || failure.code() == ErrorCode.ERROR_CODE_TRANSACTION_REFUSED;
    }
}
