package main

func Example() {
	main()
	// Output:
	// night 1: 3 added, 0 removed
	// night 2: 2 added, 1 removed
	// night 3: 0 added, 0 removed
	// closing every case would remove 4
}
