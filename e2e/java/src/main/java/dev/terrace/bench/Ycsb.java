package dev.terrace.bench;

import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.nio.charset.StandardCharsets;
import java.util.List;
import java.util.Properties;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.TimeUnit;
import java.util.stream.Stream;
import site.ycsb.ClientThread;
import site.ycsb.WorkloadException;
import site.ycsb.measurements.Measurements;
import site.ycsb.measurements.exporter.TextMeasurementsExporter;
import site.ycsb.workloads.CoreWorkload;

/** YCSB's core workload and its client threads, in a JVM that stays warm from round to round. */
final class Ycsb {
    private static final int THREADS = 32;

    private final Properties properties = new Properties();
    private final CoreWorkload workload;
    private final CountDownLatch done = new CountDownLatch(THREADS);
    private final Binding.Store store;
    private final int records;

    Ycsb(Binding.Store store, int records, int readPercent) throws WorkloadException {
        this.store = store;
        this.records = records;
        properties.setProperty("recordcount", Integer.toString(records));
        properties.setProperty("operationcount", "0");
        properties.setProperty("fieldcount", "1");
        properties.setProperty("fieldlength", "100");
        properties.setProperty("requestdistribution", "zipfian");
        properties.setProperty("readproportion", Double.toString(readPercent / 100.0));
        properties.setProperty("updateproportion", Double.toString((100 - readPercent) / 100.0));
        properties.setProperty("dataintegrity", "true");
        properties.setProperty("measurement.interval", "both");
        Measurements.setProperties(properties);
        workload = new CoreWorkload();
        workload.init(properties);
    }

    /** The number of records must be a multiple of the threads'. */
    void load() throws InterruptedException {
        start(false, records / THREADS, new Round(0, 0));
        done.await();
    }

    String run(Round round) throws InterruptedException, IOException {
        List<ClientThread> clients = start(true, 0, round);
        TimeUnit.NANOSECONDS.sleep(round.nanos);
        workload.requestStop();
        done.await();
        String report = round.report(clients.stream().mapToLong(ClientThread::getOpsDone).sum());
        verify();
        return report;
    }

    private List<ClientThread> start(boolean transacts, int calls, Round round) {
        double perMillisecond = round.rate / 1000.0 / THREADS;
        List<ClientThread> clients = Stream.generate(() -> new Binding(store, round))
                .limit(THREADS)
                .map(database -> new ClientThread(database, transacts, workload, properties, calls, perMillisecond, done))
                .toList();
        clients.forEach(client -> new Thread(client).start());
        return clients;
    }

    /** The workload compares each read with the value of its key, and counts the results. */
    private static void verify() throws IOException {
        var bytes = new ByteArrayOutputStream();
        try (var exporter = new TextMeasurementsExporter(bytes)) {
            Measurements.getMeasurements().exportMeasurements(exporter);
        }
        String text = bytes.toString(StandardCharsets.UTF_8);
        if (text.lines().anyMatch(line -> line.contains("Return=") && !line.contains("Return=OK"))) {
            throw new IllegalStateException("some reads were wrong:\n" + text);
        }
    }
}
