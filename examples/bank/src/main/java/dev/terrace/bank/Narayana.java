package dev.terrace.bank;

import com.arjuna.ats.arjuna.common.ObjectStoreEnvironmentBean;
import com.arjuna.ats.arjuna.common.arjPropertyManager;
import com.arjuna.ats.arjuna.common.recoveryPropertyManager;
import com.arjuna.ats.arjuna.recovery.RecoveryManager;
import com.arjuna.ats.internal.jta.recovery.arjunacore.XARecoveryModule;
import com.arjuna.ats.internal.jta.resources.arjunacore.XAResourceRecord;
import com.arjuna.ats.internal.jta.resources.arjunacore.XAResourceRecordWrappingPlugin;
import com.arjuna.ats.jta.common.jtaPropertyManager;
import com.arjuna.ats.jta.recovery.XAResourceRecoveryHelper;
import com.arjuna.common.internal.util.propertyservice.BeanPopulator;
import dev.terrace.client.NarayanaRecovery;
import dev.terrace.client.TerraceClient;
import dev.terrace.devcluster.Await;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.stream.Stream;
import javax.transaction.xa.XAException;
import javax.transaction.xa.XAResource;

/** The transaction manager's settings, log and recovery. */
record Narayana(Path log) {
    static final String QUEUE = "queue";
    static final String DATABASE = "database";
    private static final String CACHES = "caches";
    private static final String NODE = "bank";
    private static final int TIMEOUT_SECONDS = 8;

    void configure() throws Exception {
        BeanPopulator.getDefaultInstance(ObjectStoreEnvironmentBean.class).setObjectStoreDir(log.toString());
        for (String store : List.of("communicationStore", "stateStore")) {
            BeanPopulator.getNamedInstance(ObjectStoreEnvironmentBean.class, store).setObjectStoreDir(log.toString());
        }
        arjPropertyManager.getCoreEnvironmentBean().setNodeIdentifier(NODE);
        arjPropertyManager.getCoordinatorEnvironmentBean().setDefaultTimeout(TIMEOUT_SECONDS);
        // By default these two open a port each.
        arjPropertyManager.getCoreEnvironmentBean().setProcessImplementation(() -> (int) ProcessHandle.current().pid());
        arjPropertyManager.getCoordinatorEnvironmentBean().setTransactionStatusManagerEnable(false);

        var jta = jtaPropertyManager.getJTAEnvironmentBean();
        jta.setXaRecoveryNodes(List.of(NODE));
        jta.setXAResourceRecordWrappingPlugin(new ResourceNames());
        // Recovery runs before any transfer, so there is no transaction under way that it has to wait out.
        jta.setOrphanSafetyInterval(0);
        recoveryPropertyManager.getRecoveryEnvironmentBean().setRecoveryBackoffPeriod(1);
    }

    /** Has Narayana scan until it has finished every transaction that an earlier worker left behind. */
    void recover(TerraceClient client, XAResource queue, XAResource database) {
        RecoveryManager recovery = RecoveryManager.manager(RecoveryManager.DIRECT_MANAGEMENT);
        NarayanaRecovery.register(client, CACHES);
        XARecoveryModule.getRegisteredXARecoveryModule().addXAResourceRecoveryHelper(new Resources(
                List.of(new Participant(QUEUE, queue), new Participant(DATABASE, database))));

        List<XAResource> all = List.of(queue, client.xaResource(), database);
        Await.until("recovery is complete", () -> {
            if (loggedDecisions() == 0 && preparedBranches(all) == 0) {
                return true;
            }
            recovery.scan();
            return false;
        });
    }

    /** How many transactions are decided and not known to be complete. */
    int loggedDecisions() throws IOException {
        if (Files.notExists(log)) {
            return 0;
        }
        try (Stream<Path> files = Files.walk(log)) {
            return (int) files.filter(file -> file.getParent().endsWith("AtomicAction")).count();
        }
    }

    static int preparedBranches(List<XAResource> resources) throws XAException {
        int count = 0;
        for (XAResource resource : resources) {
            count += resource.recover(XAResource.TMSTARTRSCAN).length;
            resource.recover(XAResource.TMENDRSCAN);
        }
        return count;
    }

    private record Resources(List<XAResource> resources) implements XAResourceRecoveryHelper {
        @Override
        public XAResource[] getXAResources() {
            return resources.toArray(XAResource[]::new);
        }

        @Override
        public boolean initialise(String unused) {
            return true;
        }
    }

    /**
     * Puts the resource's name beside each branch in the log. Only so can recovery tell a branch that committed before
     * the crash from one whose resource is down, and drop the transaction from the log.
     */
    private static final class ResourceNames implements XAResourceRecordWrappingPlugin {
        @Override
        public void transcribeWrapperData(XAResourceRecord record) {
            record.setJndiName(record.value() instanceof Participant participant ? participant.name() : CACHES);
        }

        @Override
        public Integer getEISName(XAResource resource) {
            return 0;
        }

        @Override
        public String getEISName(Integer number) {
            return NODE;
        }
    }
}
