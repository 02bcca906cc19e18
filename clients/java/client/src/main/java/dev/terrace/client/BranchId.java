package dev.terrace.client;

import com.google.protobuf.ByteString;
import java.util.HexFormat;
import javax.transaction.xa.XAException;
import javax.transaction.xa.Xid;

/** An {@link Xid} that is compared by value. */
record BranchId(dev.terrace.v1.Xid wire) implements Xid {
    static BranchId of(Xid xid) throws XAException {
        if (xid == null || xid.getGlobalTransactionId() == null) {
            throw TerraceXAResource.failure(XAException.XAER_INVAL, "the XID is null");
        }
        byte[] qualifier = xid.getBranchQualifier();
        return new BranchId(dev.terrace.v1.Xid.newBuilder()
                .setFormatId(xid.getFormatId())
                .setGlobalTransactionId(ByteString.copyFrom(xid.getGlobalTransactionId()))
                .setBranchQualifier(qualifier == null ? ByteString.EMPTY : ByteString.copyFrom(qualifier))
                .build());
    }

    @Override
    public int getFormatId() {
        return wire.getFormatId();
    }

    @Override
    public byte[] getGlobalTransactionId() {
        return wire.getGlobalTransactionId().toByteArray();
    }

    @Override
    public byte[] getBranchQualifier() {
        return wire.getBranchQualifier().toByteArray();
    }

    @Override
    public String toString() {
        HexFormat hex = HexFormat.of();
        return "%d:%s:%s".formatted(
                getFormatId(), hex.formatHex(getGlobalTransactionId()), hex.formatHex(getBranchQualifier()));
    }
}
