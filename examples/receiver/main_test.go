package main

func Example() {
	main()
	// Output:
	// after two messages: 2 acknowledged, 2 rows
	// after a restart, then one of them again and a new one: 4 acknowledged, 3 rows
}
