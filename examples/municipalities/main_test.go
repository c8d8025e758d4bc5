package main

func Example() {
	main()
	// Output:
	// Nordby got a message of type 7654895c-a3f3-4c77-8afd-4c77330f963c
	// Sønderby got a message of type 7654895c-a3f3-4c77-8afd-4c77330f963c
	// /readyz: 503 aaaaaaaa-0000-4000-8000-000000000003: not connected
}
