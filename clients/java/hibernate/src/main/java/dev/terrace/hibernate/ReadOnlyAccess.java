package dev.terrace.hibernate;

import org.hibernate.cache.spi.access.AccessType;
import org.hibernate.engine.spi.SharedSessionContractImplementor;

/** Rows can be inserted and deleted, and never change. */
final class ReadOnlyAccess extends NonstrictAccess {
    ReadOnlyAccess(Parts parts) {
        super(parts);
    }

    @Override
    public AccessType getAccessType() {
        return AccessType.READ_ONLY;
    }

    @Override
    public boolean update(
            SharedSessionContractImplementor session, Object key, Object value, Object version, Object previous) {
        throw new UnsupportedOperationException("cannot update " + key + ", which is cached as read-only");
    }
}
