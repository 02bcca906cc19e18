package dev.terrace.client;

import jakarta.transaction.RollbackException;
import jakarta.transaction.SystemException;
import jakarta.transaction.Transaction;

/** The XA branch that the {@code XaStrict} caches share. */
final class EnlistedBranch extends Enlistment {
    private final TerraceXAResource resource;

    EnlistedBranch(Sidecar sidecar, Transaction transaction, Runnable release) {
        super(transaction, release);
        // Nobody delists it, so it ends only with the transaction. A synchronization could tell that too, but Narayana
        // accepts none while an ORM flushes before the commit.
        resource = new TerraceXAResource(sidecar) {
            @Override
            void ended() {
                release.run();
            }
        };
    }

    @Override
    String enlist() throws RollbackException, SystemException {
        if (!transaction.enlistResource(resource)) {
            throw new SystemException("the branch did not start; the transaction manager has logged why");
        }
        return resource.association().orElseThrow(() -> new RollbackException("it has just timed out")).id();
    }
}
