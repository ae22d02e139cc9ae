import java.nio.ByteBuffer;
import java.time.Duration;
import java.util.Properties;
import org.apache.kafka.clients.consumer.ConsumerRecord;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.serialization.ByteBufferDeserializer;

/** One thread, manual assignment, and no copy of a value. */
public final class PlainConsumer {
  public static void main(String[] arguments) throws Exception {
    Job.compete(arguments, PlainConsumer::drain);
  }

  private static void drain(Properties settings, String topic, long events, Monitors monitors) {
    var bytes = new ByteBufferDeserializer();
    try (var consumer = new KafkaConsumer<>(settings, bytes, bytes)) {
      consumer.assign(
          consumer.partitionsFor(topic).stream()
              .map(each -> new TopicPartition(topic, each.partition()))
              .toList());
      while (monitors.events < events) {
        for (ConsumerRecord<ByteBuffer, ByteBuffer> record : consumer.poll(Duration.ofSeconds(1))) {
          monitors.add(record.value());
        }
      }
    }
  }
}
