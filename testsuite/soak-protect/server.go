// A key-value server: GET and SET of redis's protocol, on a local socket. It prints the address of
// each large value, and ends when its one client leaves.
package main

import (
	"bufio"
	"fmt"
	"io"
	"log"
	"net"
	"os"
)

// Reads a line such as "*3" or "$1000".
func number(input *bufio.Reader) (value int) {
	line, err := input.ReadString('\n')
	if err == io.EOF {
		os.Exit(0)
	}
	check(err)
	_, err = fmt.Sscan(line[1:], &value)
	check(err)
	return value
}

func text(input *bufio.Reader) []byte {
	bytes := make([]byte, number(input)+2)
	_, err := io.ReadFull(input, bytes)
	check(err)
	return bytes[:len(bytes)-2]
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func main() {
	listener, err := net.Listen("unix", os.Args[1])
	check(err)
	client, err := listener.Accept()
	check(err)
	input, records := bufio.NewReader(client), map[string][]byte{}
	for {
		isSet := number(input) == 3
		text(input)
		key := string(text(input))
		if isSet {
			records[key] = text(input)
			if len(records[key]) >= 1<<20 {
				fmt.Printf("%d\n", &records[key][0])
			}
			_, err = io.WriteString(client, "+OK\r\n")
		} else {
			_, err = fmt.Fprintf(client, "$%d\r\n%s\r\n", len(records[key]), records[key])
		}
		check(err)
	}
}
