package main

func Example() {
	main()
	// Output:
	// moves by postal district: map[5000:1 8000:2]
}
