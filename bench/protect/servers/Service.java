// A key-value service in Java: a HashMap, behind GET and SET of redis's protocol on a local socket.
// It serves one client, and ends when that leaves.

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import java.io.BufferedInputStream;
import java.io.BufferedOutputStream;
import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.net.StandardProtocolFamily;
import java.net.UnixDomainSocketAddress;
import java.nio.channels.Channels;
import java.nio.channels.ServerSocketChannel;
import java.nio.channels.SocketChannel;
import java.util.HashMap;
import java.util.Map;

public final class Service {
    private final Map<String, byte[]> records = new HashMap<>();
    private final InputStream input;
    private final OutputStream output;

    private Service(SocketChannel client) {
        input = new BufferedInputStream(Channels.newInputStream(client));
        output = new BufferedOutputStream(Channels.newOutputStream(client));
    }

    // Reads a line such as "*3" or "$1000".
    private int nextNumber() throws IOException {
        int number = 0;
        for (int next; (next = input.read()) != '\n'; ) {
            if (next < 0) System.exit(0);
            if (next >= '0') number = number * 10 + next - '0';
        }
        return number;
    }

    private byte[] nextText() throws IOException {
        byte[] text = new byte[nextNumber()];
        input.readNBytes(text, 0, text.length);
        nextNumber();
        return text;
    }

    private void say(String text) throws IOException {
        output.write(text.getBytes(ISO_8859_1));
    }

    private void serve() throws IOException {
        boolean set = nextNumber() == 3;
        nextText();
        String key = new String(nextText(), ISO_8859_1);
        byte[] found = records.get(key);
        if (set) {
            records.put(key, nextText());
            say("+OK\r\n");
        } else if (found == null) {
            say("$-1\r\n");
        } else {
            say("$" + found.length + "\r\n");
            output.write(found);
            say("\r\n");
        }
        output.flush();
    }

    public static void main(String[] arguments) throws IOException {
        ServerSocketChannel listener = ServerSocketChannel.open(StandardProtocolFamily.UNIX);
        listener.bind(UnixDomainSocketAddress.of(arguments[0]));
        Service service = new Service(listener.accept());
        while (true) service.serve();
    }
}
