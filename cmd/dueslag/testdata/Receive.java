import com.rabbitmq.client.*;
import com.rabbitmq.client.impl.LongStringHelper;
import java.nio.file.*;
import java.security.*;
import java.security.cert.CertificateFactory;
import java.util.HexFormat;
import java.util.concurrent.*;
import javax.net.ssl.*;

/**
 * Receives from `dueslag sandbox` with RabbitMQ's Java client, one message by basic.get and one by
 * basic.consume, and prints the SHA-256 of each. Arguments: DIR HOST PORT QUEUE PASSWORD.
 */
public class Receive {
    public static void main(String[] args) throws Exception {
        Path dir = Path.of(args[0]);
        byte[] token = Files.readAllBytes(dir.resolve("token.xml"));
        ConnectionFactory factory = new ConnectionFactory();
        factory.setHost(args[1]);
        factory.setPort(Integer.parseInt(args[2]));
        factory.setVirtualHost("BF");
        factory.setHandshakeTimeout(120_000);
        factory.useSslProtocol(tls(dir, args[4].toCharArray()));
        factory.setSaslConfig(offered -> new SaslMechanism() {
            public String getName() {
                return "EXTERNAL";
            }

            public LongString handleChallenge(LongString challenge, String user, String password) {
                return LongStringHelper.asLongString(token);
            }
        });

        try (Connection connection = factory.newConnection()) {
            Channel channel = connection.createChannel();
            GetResponse got = channel.basicGet(args[3], false);
            handle(channel, got.getEnvelope(), got.getBody());

            BlockingQueue<Delivery> deliveries = new LinkedBlockingQueue<>();
            channel.basicQos(1);
            channel.basicConsume(args[3], false, (tag, delivery) -> deliveries.add(delivery), tag -> {});
            Delivery delivery = deliveries.take();
            handle(channel, delivery.getEnvelope(), delivery.getBody());
        }
    }

    static void handle(Channel channel, Envelope envelope, byte[] body) throws Exception {
        System.out.println(HexFormat.of().formatHex(MessageDigest.getInstance("SHA-256").digest(body)));
        channel.basicAck(envelope.getDeliveryTag(), false);
    }

    static SSLContext tls(Path dir, char[] password) throws Exception {
        KeyManagerFactory keys = KeyManagerFactory.getInstance("PKIX");
        keys.init(KeyStore.getInstance(dir.resolve("client.p12").toFile(), password), password);
        KeyStore roots = KeyStore.getInstance("PKCS12");
        roots.load(null, null);
        try (var in = Files.newInputStream(dir.resolve("ca.pem"))) {
            roots.setCertificateEntry("ca", CertificateFactory.getInstance("X.509").generateCertificate(in));
        }
        TrustManagerFactory trust = TrustManagerFactory.getInstance("PKIX");
        trust.init(roots);
        SSLContext context = SSLContext.getInstance("TLS");
        context.init(keys.getKeyManagers(), trust.getTrustManagers(), null);
        return context;
    }
}
