package xpc_test

import (
	"fmt"
	"log"

	"github.com/srgpd/srgpd/xpc"
)

func ExampleMarshal() {
	type Order struct {
		ID   int      `xpc:"id"`
		Tags []string `xpc:"tags,omitempty"`
	}
	order, err := xpc.Marshal(Order{ID: 7})
	if err != nil {
		log.Fatal(err)
	}
	document, err := xpc.Encoder{Indent: "  "}.Encode(&xpc.Call{Method: "orders.save", Params: []xpc.Value{order}})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s", document)
	// Output:
	// <?xml version="1.0" encoding="UTF-8"?>
	// <call xmlns="http://talideon.com/projects/schemas/xpc/v1/" method="orders.save">
	//   <map>
	//     <int key="id">7</int>
	//   </map>
	// </call>
}

func ExampleDecode() {
	message, err := xpc.Decode([]byte(`<response><array><int>2</int><int>3</int></array></response>`))
	if err != nil {
		log.Fatal(err)
	}
	switch message := message.(type) {
	case *xpc.Fault:
		log.Fatal(message)
	case *xpc.Response:
		var ids []int
		err := xpc.Unmarshal(message.Value, &ids)
		fmt.Println(ids, err)
	}
	// Output: [2 3] <nil>
}

func ExampleError() {
	_, err := xpc.Decode([]byte(`<call method="m"><map><int key="count">many</int></map></call>`))
	fmt.Println(err)
	// Output: line 1, column 40, at params[0].count: "many" is not an integer
}
