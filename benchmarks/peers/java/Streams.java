import java.nio.ByteBuffer;
import java.util.Properties;
import java.util.UUID;
import java.util.concurrent.CountDownLatch;
import org.apache.kafka.common.serialization.ByteBufferDeserializer;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.StreamsConfig;
import org.apache.kafka.streams.Topology;
import org.apache.kafka.streams.processor.api.Processor;

/**
 * Kafka Streams at its cheapest: the Processor API on one thread, with the sketches on the heap.
 * A repartition topic, a state store or a changelog would each add to the cost.
 */
public final class Streams {
  public static void main(String[] arguments) throws Exception {
    Job.compete(arguments, Streams::drain);
  }

  private static void drain(Properties settings, String topic, long events, Monitors monitors)
      throws InterruptedException {
    settings.put(StreamsConfig.APPLICATION_ID_CONFIG, "streams-" + UUID.randomUUID());
    settings.put(StreamsConfig.MAX_TASK_IDLE_MS_CONFIG, -1);
    settings.put(StreamsConfig.BUFFERED_RECORDS_PER_PARTITION_CONFIG, 100_000);
    var drained = new CountDownLatch(1);
    var bytes = new ByteBufferDeserializer();
    var topology = new Topology().addSource("events", bytes, bytes, topic);
    topology.addProcessor("monitors", () -> new Counting(monitors, events, drained), "events");
    try (var streams = new KafkaStreams(topology, settings)) {
      streams.start();
      drained.await();
    }
  }

  private record Counting(Monitors monitors, long events, CountDownLatch drained)
      implements Processor<ByteBuffer, ByteBuffer, Void, Void> {
    @Override
    public void process(org.apache.kafka.streams.processor.api.Record<ByteBuffer, ByteBuffer> in) {
      monitors.add(in.value());
      if (monitors.events == events) {
        drained.countDown();
      }
    }
  }
}
